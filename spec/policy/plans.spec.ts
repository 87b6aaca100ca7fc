import { expect } from 'chai'
import { sql } from 'kysely'
import { createRls } from '../../lib/index.js'
import { PG } from '../dialect/drivers.js'

const nodesOf = (node) => [node, ...(node.Plans ?? []).flatMap(nodesOf)]

describe('the plan of a scoped query', () => {
  let stage, rls, db
  const plan = async (table, where = sql``) => {
    const explain = sql<any>`explain (analyze, format json) select * from ${sql.table(table)} ${where}`
    const { rows } = await rls.run({ orgId: 7, teams: [7, 8] }, () => explain.execute(db))
    return nodesOf(rows[0]['QUERY PLAN'][0].Plan)
  }

  before(async () => {
    stage = await PG.open()
    const fill = (table) => `insert into ${table} select n, n % 2000 from generate_series(1, 20000) n;
      create index on ${table} (org_id); analyze ${table};`
    await stage.query(`
      create table isolated (id integer, org_id integer); ${fill('isolated')}
      create table listed (id integer, org_id integer); ${fill('listed')}
      create table parted (id integer, org_id integer) partition by hash (org_id);
      ${[0, 1, 2, 3].map((n) => `create table part${n} partition of parted for values with (modulus 4, remainder ${n});`).join('')}
      ${fill('parted')}`)
    rls = createRls<any>({ role: stage.role('app'), bypass: { role: stage.role('admin') } }).withContext({
      orgId: 'integer',
      teams: 'integer[]',
    })
    rls.table('isolated').isolateBy('org_id', 'orgId')
    rls.table('parted').isolateBy('org_id', 'orgId')
    rls.table('listed').permissive('team', { using: (eb, ctx) => eb('org_id', '=', eb.fn.any(ctx.teams)) })
    await stage.migrate(rls, stage.role('admin'))
    db = stage.connect(rls).db
  })
  after(() => stage.close())

  for (const [table, rows] of Object.entries({ isolated: 10, listed: 20 })) {
    it(`uses the index of the ${table} table, with a value that the planner can see`, async () => {
      const nodes = await plan(table)
      expect(nodes[0]['Actual Rows']).to.equal(rows)
      expect(nodes.find((node) => node['Index Name'])['Index Cond']).to.include('org_id')
      expect(nodes.map((node) => node['Node Type'])).not.to.include('Seq Scan')
      expect(nodes.map((node) => node['Parent Relationship'])).not.to.include('InitPlan')
    })
  }

  it("scans only the tenant's partition", async () => {
    const nodes = await plan('parted')
    expect(nodes[0]['Actual Rows']).to.equal(10)
    expect(nodes.filter((node) => node['Relation Name'] && node['Actual Loops'] > 0)).to.have.length(1)
  })

  it('tests the policy once if the query has its own where on the tenant', async () => {
    const nodes = await plan('isolated', sql`where org_id = ${7}`)
    expect(nodes[0]['Actual Rows']).to.equal(10)
    expect(nodes[0]['One-Time Filter']).to.include('current_setting')
    expect(JSON.stringify(nodes[0].Plans)).not.to.include('current_setting')
  })

  // These go around the dialect, to be sure of which plan the server runs.
  describe('when the server keeps it', () => {
    let client
    const counts = async (statement) => {
      const found: number[] = []
      for (const org of ['7', '8', '', '2001', '7']) {
        await client.query(`begin; set local role ${stage.role('app')}; set local rls.org_id = '${org}'`)
        const { rows } = await client.query(statement)
        await client.query('commit')
        for (const row of rows) expect(`${row.org_id}`).to.equal(org)
        found.push(rows.length)
      }
      return found
    }
    beforeEach(async () => {
      client = await stage.database.pool().connect()
    })
    afterEach(() => client.release(true))

    for (const table of ['isolated', 'parted']) {
      it(`holds no tenant, and gives an unset context nothing of the ${table} table`, async () => {
        await client.query(`set plan_cache_mode = force_generic_plan; prepare kept as select * from ${table}`)
        expect(await counts('execute kept')).to.deep.equal([10, 10, 0, 0, 10])
        const { rows } = await client.query('select generic_plans::int from pg_prepared_statements')
        expect(rows).to.deep.equal([{ generic_plans: 5 }])
      })
    }

    it('gives parallel workers the tenant of each execution', async () => {
      await client.query(`
        set parallel_setup_cost = 0; set parallel_tuple_cost = 0; set min_parallel_table_scan_size = 0;
        set parallel_leader_participation = off; set enable_indexscan = off; set enable_bitmapscan = off;
        prepare kept as select * from isolated`)
      expect(await counts('execute kept')).to.deep.equal([10, 10, 0, 0, 10])
      await client.query(`set role ${stage.role('app')}`)
      const { rows } = await client.query('explain (analyze, format json) execute kept')
      expect(rows[0]['QUERY PLAN'][0].Plan['Workers Launched']).to.be.above(0)
    })
  })
})
