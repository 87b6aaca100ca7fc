import { Kysely, sql } from 'kysely'
import { migrationSections } from '../../../lib/ddl/migration-sql.js'
import { RlsDialect } from '../../../lib/index.js'
import type { SecurityState } from '../../../lib/policy/security-state.js'
import { scratchDatabase } from '../../support/scratch-database.js'
import { type App, type Caller, keyTo, parentsOf, type Row, TABLES } from './arbitrary-app.js'
import { type Attempt, expectedOutcome, type Outcome } from './model.js'

// A write with RETURNING would obey the select policies too, so a trigger notes which rows it reached.
// The keys are deferred, and so never checked: every attempt is rolled back.
const SCHEMA = `
  create function note_row() returns trigger language plpgsql as $$ begin
    perform set_config('spec.ids', concat_ws(',', nullif(current_setting('spec.ids', true), ''), coalesce(old.id, new.id)), true);
    return null;
  end $$;
  create function attempt(statement text) returns json language plpgsql set jit = off as $$
  declare ids int[];
  begin
    if statement like 'select%' then execute format('select array(select id from (%s) found)', statement) into ids;
    else execute statement; ids := string_to_array(current_setting('spec.ids', true), ',');
    end if;
    raise sqlstate 'UNDO1';
  exception
    when sqlstate 'UNDO1' then return to_json(array(select unnest(ids) order by 1));
    when insufficient_privilege then return '"refused"';
  end $$;
  ${TABLES.map((name) => {
    const keys = parentsOf(name).map(
      (parent) => `, ${keyTo(parent)} int references ${parent} initially deferred`,
    )
    return `create table ${name} (id int primary key, org int, usr int, rank text, flag bool default false ${keys.join('')});
      create trigger note_row after insert or update or delete on ${name} for each row execute function note_row();`
  }).join('\n')}`

const CALLERS: Caller[] = [undefined, 1, 2].flatMap((org) =>
  [undefined, 1, 2, 3].map((user) => ({ org, user })),
)

const literal = (value: Row[string]) => (typeof value === 'string' ? `'${value}'` : `${value}`)

function statementOf({ table: { name }, command, id, values }: Attempt): string {
  const [columns, literals] = [Object.keys(values), Object.values(values).map(literal)]
  const where = id === undefined ? '' : ` where id = ${id}`
  return {
    select: `select ${columns} from ${name}`,
    insert: `insert into ${name} (${columns}) values (${literals})`,
    update: `update ${name} set (${columns}) = row(${literals})${where}`,
    delete: `delete from ${name}${where}`,
  }[command]
}

function attemptsOn({ tables, written }: App): Attempt[] {
  return tables.flatMap((table): Attempt[] => {
    const moves = table.boundaries.map(({ by }) => (TABLES.includes(by) ? keyTo(by) : 'org'))
    const columns = [...moves, 'rank', 'flag']
    const writes = written[table.name].flatMap((row, at): Attempt[] => {
      const { flag: _, ...withDefault } = row
      const set = (offset: number) => {
        const column = columns[(at + offset) % columns.length]
        return { [column]: row[column] }
      }
      return [
        { table, command: 'insert', values: at % 2 ? row : withDefault },
        { table, command: 'update', values: set(0) },
        { table, command: 'update', id: at + 1, values: set(1) },
      ]
    })
    return [
      { table, command: 'select', values: { id: null } },
      { table, command: 'select', values: { id: null, rank: null } },
      { table, command: 'delete', values: {} },
      { table, command: 'delete', id: 1, values: {} },
      ...writes,
    ]
  })
}

/** One database, of an owner that is no superuser, which is migrated from each app to the next. */
export async function appDatabase() {
  const scratch = await scratchDatabase('owner')
  await scratch.query(SCHEMA)
  await scratch.admin(`create role ${scratch.role('exempt')} bypassrls role ${scratch.role('owner')}`)
  const [pool, admin] = [
    scratch.pool({ max: 1 }),
    scratch.pool({ connectionString: scratch.adminUrl, max: 1 }),
  ]
  const owner = scratch.kysely()
  let current: SecurityState = { roles: [], tables: [], views: [] }

  async function install(app: App, state: SecurityState) {
    const statements = migrationSections(current, state, 'up').flatMap((section) => section.statements)
    await pool.query(statements.join(';\n'))
    current = state
    const inserts = app.tables.flatMap((table) =>
      app.rows[table.name].map((values) => statementOf({ table, command: 'insert', values })),
    )
    await admin.query([...TABLES.map((name) => `delete from ${name}`), ...inserts].join(';'))
  }

  /** Tries every command as every caller. It gives the first difference from the model, and counts the outcomes. */
  async function compare(app: App, rls: any, counts = { reached: 0, empty: 0, refused: 0 }) {
    const db = new Kysely<any>({ dialect: new RlsDialect({ pool, rls }) })
    const attempts = attemptsOn(app)
    const query = sql<{ outcome: Outcome }>`
      select attempt(statement) as outcome from unnest(${attempts.map(statementOf)}::text[]) statement`
    const run = (who: Caller | 'bypass' | 'reader') => {
      if (who === 'bypass') return rls.bypass(() => query.execute(db))
      if (who !== 'reader') return rls.run(who.org || who.user ? who : null, () => query.execute(db))
      return owner.transaction().execute(async (trx) => {
        await sql`set local role ${sql.id(scratch.role('reader'))}`.execute(trx)
        return query.execute(trx)
      })
    }
    const others = [
      ...(app.bypass === 'none' ? [] : ['bypass' as const]),
      ...(app.reader ? ['reader' as const] : []),
    ]
    for (const who of [...CALLERS, ...others]) {
      const { rows } = await run(who)
      for (const [at, attempt] of attempts.entries()) {
        const [actual, expected] = [rows[at].outcome, expectedOutcome(app, who, attempt)]
        if (String(actual) !== String(expected))
          return { who, statement: statementOf(attempt), actual, expected }
        if (typeof who === 'object')
          counts[actual === 'refused' ? actual : actual.length > 0 ? 'reached' : 'empty']++
      }
    }
    return undefined
  }

  return { scratch, owner, install, compare }
}
