import { expect } from 'chai'
import { Kysely, sql } from 'kysely'
import { check, repairSql } from '../../lib/check/index.js'
import { createRls, RlsDialect } from '../../lib/index.js'
import { migrateTo } from '../support/migrate.js'
import { scratchDatabase } from '../support/scratch-database.js'

const STATEMENTS = {
  select: 'select * from notes',
  insert: `insert into notes (org, body) values (1, 'new')`,
  update: `update notes set body = 'changed'`,
  delete: 'delete from notes',
}

const trigger = (body: string, on = 'insert', options = '') => `
  create function log() returns trigger language plpgsql ${options} as $$ ${body} $$;
  create trigger log after ${on} on notes for each row execute function log()`
const policy = (using: string, command = 'select') =>
  `create policy extra on notes as restrictive for ${command} using (${using})`
const closed = (signature: string, rest: string) =>
  `create function ${signature} ${rest}; revoke execute on function ${signature} from public`
const LOG = `insert into log (what) values ('x');`
const NUMBER = `returns int immutable language sql as 'select 1'`

/** Each case is a change to the database, the first lines of what `check` finds, and the commands that fail. */
const CASES: [name: string, change: string, found: string[], failing: string[]][] = [
  [
    'a table that a policy reads',
    policy('exists (select from plans)'),
    ['error public.plans select'],
    ['select'],
  ],
  [
    'a column that a policy reads',
    `grant select (id) on plans to APP; ${policy('exists (select from plans where id = 1 and paid)')}`,
    ['error public.plans select (paid)'],
    ['select'],
  ],
  [
    'a function that a policy calls',
    `${closed('one()', NUMBER)}; ${policy('one() = 1', 'delete')}`,
    ['error public.one() execute'],
    ['delete'],
  ],
  [
    "what the body of a policy's function names",
    `create function paid() returns boolean language sql as 'select private.one() = count(*) from plans';
     ${policy('paid()')}`,
    ['error private usage', 'error public.plans select'],
    ['select'],
  ],
  [
    'what the policy of a table that a policy reads needs',
    `grant select on plans to APP; alter table plans enable row level security;
     create policy logged on plans using (not exists (select from log)); ${policy('exists (select from plans)')}`,
    ['error public.log select'],
    ['select'],
  ],
  [
    'a function in a view that a policy reads, though not its tables',
    `${closed('one()', NUMBER)}; create view paid as select one() as n from plans; grant select on paid to APP;
     ${policy('(select n from paid) = 1')}`,
    ['error public.one() execute'],
    ['select'],
  ],
  [
    "a trigger's table, and the sequence of that table's default",
    trigger(`begin ${LOG} return null; end`),
    ['error public.log insert', 'error public.log_id_seq usage'],
    ['insert'],
  ],
  [
    'only the branch of a trigger that its command takes',
    trigger(
      `begin if tg_op in ('INSERT', 'UPDATE') then return null; elsif tg_op = 'DELETE' then delete from log; end if;
       return null; end`,
      'insert or update or delete',
    ),
    ['error public.log delete'],
    ['delete'],
  ],
  [
    'the columns that an update in a trigger reads',
    `grant update on plans to APP; ${trigger('begin update plans set paid = true where id = new.org; return null; end')}`,
    ['error public.plans select'],
    ['insert'],
  ],
  [
    "a policy for a trigger's insert",
    `grant insert on log to APP; alter table log enable row level security;
     ${trigger(`begin insert into log values (1, 'x'); return null; end`, 'update')}`,
    ['error public.log a policy that allows an insert into this table'],
    ['update'],
  ],
  [
    "a sequence behind a default's function",
    `create sequence codes; create function code() returns bigint language plpgsql as $$ begin return nextval('codes'); end $$;
     alter table notes add code bigint default code()`,
    ['error public.codes usage'],
    ['insert'],
  ],
  [
    "a sequence behind a domain's default",
    `create sequence codes; create domain code as bigint default nextval('codes'); alter table notes add code code`,
    ['error public.codes usage'],
    ['insert'],
  ],
  [
    'a function in a check',
    `${closed('one()', NUMBER)}; alter table notes add check (org >= one())`,
    ['error public.one() execute'],
    ['insert', 'update'],
  ],
  [
    'a warning for a function in an index',
    `${closed('twice(int)', `returns int immutable language plpgsql as 'begin return 2 * $1; end'`)}; create index on notes (twice(org))`,
    ['warning public.twice(integer) execute'],
    ['insert'],
  ],
  [
    'a warning for a statement behind a condition',
    trigger('begin if new.org = 2 then delete from log; end if; return null; end'),
    ['warning public.log delete'],
    [],
  ],
  [
    'a warning for a statement after an early return',
    trigger('begin if new.org = 1 then return null; end if; delete from log; return null; end'),
    ['warning public.log delete'],
    [],
  ],
  [
    'a warning for a statement whose error is handled',
    trigger('begin delete from log; return null; exception when others then return null; end'),
    ['warning public.log delete'],
    [],
  ],
  [
    'nothing behind a definer',
    trigger(`begin ${LOG} return null; end`, 'insert', 'security definer'),
    [],
    [],
  ],
  [
    'nothing behind a disabled trigger',
    `${trigger(`begin ${LOG} return null; end`)}; alter table notes disable trigger log`,
    [],
    [],
  ],
  ['nothing for a schema that only a stored expression names', policy('private.one() = 1'), [], []],
  [
    'nothing for a common table with the name of a table',
    trigger('declare n int; begin with log as (select 1 as id) select id into n from log; return null; end'),
    [],
    [],
  ],
  [
    "nothing for another role's policy",
    'create policy extra on notes as restrictive to pg_monitor using (exists (select from plans))',
    [],
    [],
  ],
  [
    'nothing, and an end, where functions call each other',
    `create function down(n int) returns int language plpgsql as $$ begin if n = 0 then return 0; end if; return down(n - 1); end $$;
     ${policy('down(2) = 0')}`,
    [],
    [],
  ],
]

async function migratedApp() {
  const scratch = await scratchDatabase('owner')
  const app = scratch.role('app')
  await scratch.query(`
    create table notes (id serial primary key, org int, body text); insert into notes (org, body) values (1, 'old');
    create table plans (id int, paid boolean); insert into plans values (1, true);
    create table log (id serial, what text);
    create schema private; create function private.one() ${NUMBER}`)
  const rls = createRls<any>({ role: app }).withContext({ org: 'integer' })
  rls.table('notes').isolateBy('org', 'org')
  await migrateTo(scratch, rls)
  return { scratch, app, rls }
}

describe('what declared tables need, as check finds it', () => {
  let migrated: Awaited<ReturnType<typeof migratedApp>>
  before(async () => {
    migrated = await migratedApp()
  })

  const inRollback = async (change: string, work: (trx: Kysely<any>) => Promise<void>) => {
    const trx = await migrated.scratch.kysely().startTransaction().execute()
    try {
      await sql.raw(change.replaceAll('APP', migrated.app)).execute(trx)
      await work(trx)
    } finally {
      await trx.rollback().execute()
    }
  }
  const needs = async (db: Kysely<any>) =>
    (await check({ db, rls: migrated.rls })).filter(({ rule }) => rule !== 'policy-undeclared')
  const failing = async (trx: Kysely<any>) => {
    const failed = []
    for (const [command, statement] of Object.entries(STATEMENTS)) {
      await sql.raw(`savepoint try; set local role ${migrated.app}; set local "rls.org" = '1'`).execute(trx)
      const result = await sql
        .raw(statement)
        .execute(trx)
        .catch((error) => error)
      await sql.raw('rollback to try').execute(trx)
      if (result.code === '42501') failed.push(command)
      else expect(Number(result.numAffectedRows ?? result.rows?.length), `${command}: ${result}`).to.equal(1)
    }
    return failed
  }

  for (const [name, change, expected, fails] of CASES) {
    it(`reports ${name}, as PostgreSQL bears out`, () =>
      inRollback(change, async (trx) => {
        const found = await needs(trx)
        const lines = found.map(
          ({ severity, object, declared }) =>
            `${severity} ${object} ${declared?.replace(/^needs | on this \w+$/g, '')}`,
        )
        expect(lines).to.have.members(expected)
        expect(await failing(trx)).to.deep.equal(fails)
        for (const { message, severity } of found)
          if (severity === 'error')
            expect(message).to.contain(`These fail: ${fails.join(', ')} on public.notes.`)
      }))
  }

  it('gives the way to the lack, and a marked grant that mends it', () =>
    inRollback(
      `create sequence private.codes; ${closed('code()', `returns bigint language sql as $$ select nextval('private.codes') $$`)};
       alter table notes add code bigint default code()`,
      async (trx) => {
        const found = await needs(trx)
        expect(found.map(({ object, widens }) => [object, widens])).to.deep.equal([
          ['public.code()', true],
          ['private', true],
          ['private.codes', true],
        ])
        expect(found[2]?.message).to.contain(
          'the default of column code of public.notes > function public.code()',
        )
        expect(found[2]?.fix).to.contain('rls.grant({ sequences: ["private.codes"] })')
        for (const { fix } of found) await sql.raw(fix).execute(trx)
        expect(await needs(trx)).to.deep.equal([])
        expect(await failing(trx)).to.deep.equal([])
      },
    ))

  it('leaves a grant on a table to a person, since it opens every row', () =>
    inRollback(policy('exists (select from plans)'), async (trx) => {
      const found = await needs(trx)
      expect(found[0]?.fix).to.contain('Declare public.plans in the registry')
      expect(repairSql(found)).not.to.match(/^grant/m)
    }))

  it('reports a declared grant that is missing once', () =>
    inRollback('revoke usage on sequence notes_id_seq from APP', async (trx) => {
      expect((await needs(trx)).map(({ rule }) => rule)).to.deep.equal(['grant-missing'])
    }))

  it('says who has to grant a schema that the login may only use', async () => {
    const { scratch, rls } = await migratedApp()
    const other = scratch.role('other')
    await scratch.admin(`create role ${other}; alter schema private owner to ${other};
      grant usage on schema private to ${scratch.role('owner')}`)
    await scratch.query(trigger('begin perform private.one(); return null; end'))
    const found = await check({ db: scratch.kysely(), rls })
    expect(found.map(({ object }) => object)).to.deep.equal(['private'])
    expect(found[0]?.fix).to.contain(`Run this as its owner, ${other}.`)
  })

  it("warns where the role cannot see the operators of a column's type, until the grant is declared", async () => {
    const { scratch, rls, app } = await migratedApp()
    await scratch.query(`create schema extensions; create extension citext schema extensions;
      alter table notes alter body type extensions.citext`)
    const pool = () => scratch.pool({ options: '-c search_path=public,extensions' })
    const matches = (registry: typeof rls) => {
      const db = new Kysely<any>({ dialect: new RlsDialect({ pool: pool(), rls: registry }) })
      return registry.run({ org: 1 }, () =>
        db.selectFrom('notes').select('id').where('body', '=', 'OLD').execute(),
      )
    }
    const [found, ...more] = await check({ db: scratch.kysely(), rls })
    expect(found).to.include({ rule: 'operators-hidden', severity: 'warning', object: 'extensions' })
    expect(found?.fix).to.contain('rls.grant({ schemas: ["extensions"] })')
    expect(more).to.deep.equal([])
    expect(await matches(rls)).to.have.length(0)

    const granted = createRls<any>({ role: app }).withContext({ org: 'integer' })
    granted.table('notes').isolateBy('org', 'org')
    granted.grant({ schemas: ['extensions'] })
    await migrateTo(scratch, granted)
    expect(await check({ db: scratch.kysely(), rls: granted })).to.deep.equal([])
    expect(await matches(granted)).to.have.length(1)
  })
})
