import { expect } from 'chai'
import { Kysely, PostgresDialect } from 'kysely'
import { createRls, RlsDialect } from '../../lib/index.js'
import { migrateTo } from '../support/migrate.js'
import { scratchDatabase } from '../support/scratch-database.js'

const TENANTS = { large: 0, small: 7 }

// The server reports on each statement as it really ran. An EXPLAIN would be planned afresh.
const AUTO_EXPLAIN = [
  'min_duration=0',
  'analyze=on',
  'buffers=on',
  'timing=off',
  'format=json',
  'level=notice',
]
  .map((setting) => `-c auto_explain.log_${setting}`)
  .join(' ')

/** `own` adds the `where` on the tenant, or leaves that to the policies. */
const QUERIES = {
  list: (db, own) => own(db.selectFrom('tasks'), 'tasks').selectAll().orderBy('created_at', 'desc').limit(20),
  page: (db, own) =>
    own(db.selectFrom('tasks'), 'tasks').selectAll().where('id', '>', 500).orderBy('id').limit(20),
  join: (db, own) =>
    own(own(db.selectFrom('tasks').innerJoin('notes', 'notes.task_id', 'tasks.id'), 'tasks'), 'notes').select(
      (eb) => [eb.fn.count('notes.body').as('notes'), eb.fn.max('tasks.title').as('last')],
    ),
  count: (db, own) => own(db.selectFrom('tasks'), 'tasks').select((eb) => eb.fn.countAll().as('tasks')),
}

for (const [type, tenantOf] of Object.entries({
  integer: (n: number) => n,
  uuid: (n: number) => `00000000-0000-4000-8000-${`${n}`.padStart(12, '0')}`,
})) {
  describe(`the pages that a tenant reads, by ${type}`, () => {
    let scratch, rls
    const withWhere = {}

    /** One connection, and a way to learn what a query gave and how many pages it read. */
    function connect(dialect) {
      const pool = scratch.pool({
        max: 1,
        options: `-c session_preload_libraries=auto_explain ${AUTO_EXPLAIN}`,
      })
      let reports: any[] = []
      pool.on('connect', (client) =>
        client.on('notice', ({ message }) => reports.push(JSON.parse(message.slice(message.indexOf('{'))))),
      )
      const db = new Kysely<any>({ dialect: dialect(pool) })
      async function measure(query, own) {
        reports = []
        const rows = await QUERIES[query](db, own).execute()
        const { Plan } = reports.findLast((report) => report['Query Text'].includes('from "tasks"'))
        return { rows, pages: Plan['Shared Hit Blocks'] + Plan['Shared Read Blocks'] }
      }
      return { db, measure }
    }

    function scoped(prepare: boolean) {
      const { db, measure } = connect((pool) => new RlsDialect({ pool, rls, prepare }))
      const ratio = async (query, tenant) => {
        const { rows, pages } = await rls.run({ orgId: tenantOf(TENANTS[tenant]) }, () =>
          measure(query, (from) => from),
        )
        expect(rows).to.deep.equal(withWhere[`${query} ${tenant}`].rows)
        return pages / withWhere[`${query} ${tenant}`].pages
      }
      return { db, ratio }
    }

    // One tenant holds 40% of the rows, and a thousand share the rest.
    before(async () => {
      scratch = await scratchDatabase()
      const org = 'case when n % 5 < 2 then 0 else 1 + n / 5 % 1000 end'
      const key =
        type === 'uuid' ? `('00000000-0000-4000-8000-' || lpad((${org})::text, 12, '0'))::uuid` : org
      await scratch.query(`
        create table tasks with (autovacuum_enabled = off) as
          select n as id, ${key} as org_id, to_timestamp(n) as created_at, md5(n::text) as title
          from generate_series(1, 30000) n;
        create table notes with (autovacuum_enabled = off) as
          select id, id as task_id, org_id, title as body from tasks;
        alter table tasks add primary key (id);
        create index on tasks (org_id);
        create index on tasks (created_at);
        create index on notes (task_id)`)
      await scratch.query('vacuum analyze')
      rls = createRls<any>({ role: scratch.role('app') }).withContext({ orgId: type as 'integer' })
      for (const table of ['tasks', 'notes']) rls.table(table).isolateBy('org_id', 'orgId')
      await migrateTo(scratch, rls)

      const { measure } = connect((pool) => new PostgresDialect({ pool }))
      for (const query of Object.keys(QUERIES)) {
        for (const [tenant, n] of Object.entries(TENANTS)) {
          const measured = await measure(query, (from, table) =>
            from.where(`${table}.org_id`, '=', tenantOf(n)),
          )
          expect(measured.rows).not.to.be.empty
          withWhere[`${query} ${tenant}`] = measured
        }
      }
    })
    after(() => scratch.drop())

    for (const prepare of [false, true]) {
      for (const query of Object.keys(QUERIES)) {
        it(`are at most twice those of a where, for a ${query}${prepare ? ' with prepare' : ''}, whichever tenant came first`, async () => {
          for (const order of [
            ['large', 'small'],
            ['small', 'large'],
          ]) {
            const { db, ratio } = scoped(prepare)
            // PostgreSQL may keep a prepared statement's plan from its sixth execution.
            const turns = [...order.flatMap((tenant) => Array(prepare ? 8 : 1).fill(tenant)), ...order]
            for (const [turn, tenant] of turns.entries()) {
              expect(
                await ratio(query, tenant),
                `execution ${turn + 1}, by the ${tenant} tenant`,
              ).to.be.at.most(2)
            }
            await db.destroy()
          }
        })
      }
    }

    it('are many times as many for the large tenant once the setting is in a sub-select', async () => {
      const hidden = `org_id = (select nullif(current_setting('rls.org_id', true), '')::${type})`
      await scratch.query(`alter policy rls_isolate_org_id on tasks using (${hidden})`)
      const { ratio } = scoped(false)
      for (const query of ['list', 'page', 'join']) expect(await ratio(query, 'large'), query).to.be.above(20)
    })
  })
}
