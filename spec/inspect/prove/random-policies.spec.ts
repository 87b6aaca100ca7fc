import { expect } from 'chai'
import fc from 'fast-check'
import type pg from 'pg'
import { designDatabase, ME, table } from './design.js'

const RUNS = Number(process.env.PROVE_RUNS ?? 30)
const SEED = Number(process.env.PROVE_SEED ?? 18)

// User 1 and team 10 are the first tenant's. User 2 and team 20 are the second's.
const member = (row: string, test = 'true') =>
  `belongs(${row}.team_id, ${test === 'true' ? 'false' : 'true'})`
const atoms = (row: string) => [
  `user_id = ${ME}`,
  `user_id = ${ME}`,
  member(row),
  member(row),
  member(row, 'flag'),
  'flag',
  'not flag',
  `${ME} is not null`,
  `user_id is distinct from ${ME}`,
  `team_id not in (select 0 where not ${member(row)})`,
  'false',
]

const condition = (row: string) => {
  const atom = fc.constantFrom(...atoms(row))
  const pair = (operator: string) => fc.tuple(atom, atom).map(([a, b]) => `(${a} ${operator} ${b})`)
  return fc.oneof({ arbitrary: atom, weight: 3 }, { arbitrary: pair('and'), weight: 4 }, pair('or'))
}

const policies = (row: string) =>
  fc
    .array(
      fc.tuple(
        fc.constantFrom('all', 'select', 'insert', 'update', 'delete'),
        fc.nat(5),
        condition(row),
        fc.option(condition(row)),
      ),
      { minLength: 1, maxLength: 3 },
    )
    .map((list) =>
      list.map(([command, kind, using, check], at) => {
        const checks = check && (command === 'all' || command === 'update') ? `with check (${check})` : ''
        const clauses = command === 'insert' ? `with check (${using})` : `using (${using}) ${checks}`
        return `create policy p${at} on ${row} as ${kind === 0 && at > 0 ? 'restrictive' : 'permissive'} for ${command} ${clauses};`
      }),
    )

const COLUMNS =
  'team_id int not null references teams, user_id int not null references users, flag bool not null'
const SCHEMA = `
  create table teams (id int primary key); create table users (id int primary key);
  insert into teams values (10), (20); insert into users values (1), (2);
  ${table('members', `${COLUMNS}, primary key (team_id, user_id)`)} ${table('docs', `${COLUMNS}, primary key (team_id, user_id)`)}
  alter table teams enable row level security; alter table users enable row level security;
  create function belongs(team int, flagged bool) returns bool language sql stable security definer set search_path = public
    as $$ select exists (select from members where team_id = team and user_id = ${ME} and (flag or not flagged)) $$;
  create policy own on users using (id = ${ME}); create policy own on teams using (belongs(id, false));`

const ROWS = [10, 20].flatMap((team) =>
  [1, 2].flatMap((user) => [true, false].map((flag) => [team, user, flag])),
)
const STATEMENTS = ['members', 'docs'].flatMap((name) => {
  const sets = ['team_id = 10', 'team_id = 20', 'user_id = 1', 'user_id = 2', 'flag = true', 'flag = false']
  const filters = ['', ' where team_id = 10', ' where team_id = 20']
  return [
    ...ROWS.map((row) => `insert into ${name} values (${row})`),
    ...filters.flatMap((filter) => [
      ...sets.map((set) => `update ${name} set ${set}${filter}`),
      `delete from ${name}${filter}`,
    ]),
  ]
})

/**
 * Tries every sequence of up to three statements from one database, on the server. A state that was met before is
 * not searched again. It gives the tables in which the first tenant read, changed or planted a row.
 */
const SEARCH = `
  create function state() returns text language sql security definer as $$
    select concat((select array_agg(m order by m) from members m), '/', (select array_agg(d order by d) from docs d)) $$;
  create function versions(name text, filter text) returns tid[] language plpgsql as $$
    declare found tid[]; begin execute format('select array(select ctid from %I where %s)', name, filter) into found; return found; end $$;
  create function all_versions(name text, filter text) returns tid[] language sql security definer as 'select versions(name, filter)';
  create function seen_by(who text, name text, filter text) returns tid[] language plpgsql as $$
    declare found tid[];
    begin
      perform set_config('app.user_id', who, true); found := versions(name, filter);
      perform set_config('app.user_id', '1', true); return found;
    end $$;
  create function search(statements text[]) returns text[] language plpgsql as $$
    declare
      paths jsonb := '[[]]'; path jsonb; at int := 0; met text[] := array[state()]; broken text[] := '{}';
      statement text; step text; name text; theirs jsonb := '{}'; open jsonb := '{}'; old tid[];
    begin
      foreach name in array array['members', 'docs'] loop
        theirs := theirs || jsonb_build_object(name, all_versions(name, 'team_id = 20')::text);
        open := open || jsonb_build_object(name, seen_by('', name, 'true')::text);
      end loop;
      while at < jsonb_array_length(paths) loop
        path := paths -> at; at := at + 1;
        begin
          for step in select jsonb_array_elements_text(path) loop execute step; end loop;
          foreach name in array array['members', 'docs'] loop
            old := (theirs ->> name)::tid[];
            if exists (select from unnest(versions(name, 'true')) v where v = any(old) and v <> all((open ->> name)::tid[]))
              or not old <@ all_versions(name, 'true')
              or exists (select from unnest(seen_by('2', name, 'team_id = 20')) v where v <> all(old) and v <> all(versions(name, 'true')))
            then broken := broken || name; end if;
          end loop;
          foreach statement in array case when jsonb_array_length(path) < 3 then statements else '{}' end loop
            begin
              execute statement; step := state();
              if step <> all(met) then met := met || step; paths := paths || jsonb_build_array(path || to_jsonb(statement)); end if;
              -- An update that changes no value still changes a row.
              foreach name in array array['members', 'docs'] loop
                if not (theirs ->> name)::tid[] <@ all_versions(name, 'true') then broken := broken || name; end if;
              end loop;
              raise sqlstate 'P0099';
            exception when insufficient_privilege or unique_violation or sqlstate 'P0099' then null;
            end;
          end loop;
          raise sqlstate 'P0099';
        exception when sqlstate 'P0099' then null;
        end;
      end loop;
      return array(select distinct unnest(broken));
    end $$;`

/** Each tenant has a member, or none, and one document. */
const STARTS = ['', '(10, 1, false),', '(10, 1, true),'].flatMap((first) =>
  [true, false].map(
    (flag) =>
      `insert into members values ${first} (20, 2, ${flag}); insert into docs values (10, 1, ${!flag}), (20, 2, ${flag})`,
  ),
)

async function brokenTables(client: pg.PoolClient, role: string) {
  const broken = new Set<string>()
  for (const start of STARTS) {
    await client.query(`begin; ${SEARCH} ${start}; set local role ${role}; set local app.user_id = '1'`)
    const { rows } = await client.query('select search($1)', [STATEMENTS])
    await client.query('rollback')
    for (const name of rows[0].search) broken.add(`public.${name}`)
  }
  return broken
}

describe('prove, against an exhaustive search on the server', () => {
  it('never proves a table in which some statements cross', async function () {
    this.timeout(0)
    const { scratch, role, load, prove } = await designDatabase()
    const client = await scratch.pool().connect()
    const counts = { proved: 0, leaks: 0, undecided: 0, crossed: 0 }
    try {
      for (const design of fc.sample(fc.tuple(policies('members'), policies('docs')), {
        seed: SEED,
        numRuns: RUNS,
      })) {
        const text = design.flat().join('\n')
        await load(SCHEMA + text)
        const tables = (await prove({ timeoutMs: 5000 })).tables.filter(({ table }) =>
          /members|docs/.test(table),
        )
        for (const { verdict } of tables) counts[verdict]++
        const broken = await brokenTables(client, role)
        counts.crossed += broken.size
        for (const { table, verdict } of tables)
          if (broken.has(table)) expect(verdict, `${table}:\n${text}`).not.to.equal('proved')
      }
    } finally {
      client.release()
    }
    if (process.env.PROVE_RUNS) console.log(counts)
    // Neither side may pass by finding nothing.
    expect(counts.proved).to.be.above(RUNS / 4)
    expect(counts.crossed).to.be.above(RUNS / 4)
    expect(counts.undecided).to.be.below(RUNS / 4)
  })
})
