import { expect } from 'chai'
import { sql } from 'kysely'
import { createRls } from '../../lib/index.js'
import { PG } from '../dialect/drivers.js'

const nodesOf = (node) => [node, ...(node.Plans ?? []).flatMap(nodesOf)]

describe('the plan of a scoped query', () => {
  let stage, rls, db
  const plan = async (table) => {
    const explain = sql<any>`explain (analyze, format json) select * from ${sql.table(table)}`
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
    it(`uses the index of the ${table} table, and reads the context once`, async () => {
      const nodes = await plan(table)
      expect(nodes[0]['Actual Rows']).to.equal(rows)
      expect(nodes.find((node) => node['Index Name'])['Index Cond']).to.include('org_id')
      expect(nodes.map((node) => node['Node Type'])).not.to.include('Seq Scan')
      const reads = nodes.filter((node) => node['Parent Relationship'] === 'InitPlan')
      expect(reads.map((node) => node['Actual Loops'])).to.deep.equal([1])
    })
  }

  it("scans only the tenant's partition", async () => {
    const nodes = await plan('parted')
    expect(nodes[0]['Actual Rows']).to.equal(10)
    expect(nodes.filter((node) => node['Relation Name'] && node['Actual Loops'] > 0)).to.have.length(1)
  })
})
