import { expect } from 'chai'
import { having, ORG, tenantDatabase } from './tenant-database.js'

// One invoice of each tenant is closed, and it is neither the first nor the last.
const MANY = `create table invoices (id serial primary key, org_id int not null, open boolean not null, voided date);
  insert into invoices (org_id, open, voided)
  select org, n <> 7, case when n = 13 then current_date end from generate_series(1, 2) org, generate_series(1, 50) n`

describe('verify: holes for some rows or some users', () => {
  const t = tenantDatabase()
  const start = (fields = {}) =>
    t.start(MANY, (rls) => rls.table('invoices').isolateBy('org_id', 'orgId'), {}, fields)
  async function expectLeaks(attempts: string[]) {
    const table = await t.table()
    expect(having('leaks', table)).to.eql(attempts)
    expect(having('untested', table)).to.eql([])
    for (const attempt of table.attempts) if (attempt.verdict === 'leaks') await t.replay(attempt)
  }

  for (const [attempt, clauses] of [
    ['delete', { delete: `using (org_id = ${ORG} or not open)` }],
    ['insert', { insert: `with check (org_id = ${ORG} or voided is not null)` }],
    ['update', { update: `using (org_id = ${ORG} or not open) with check (org_id = ${ORG})` }],
    ['move', { update: `using (org_id = ${ORG}) with check (org_id = ${ORG} or not open)` }],
  ] as const) {
    it(`finds a hole in ${attempt} that only one row in fifty goes through`, async () => {
      await start()
      await t.handWrite(clauses)
      await expectLeaks([attempt])
    })
  }

  it('finds none where such rows are only more restricted', async () => {
    await start()
    await t.handWrite({ delete: `using (org_id = ${ORG} and open and voided is null)` })
    await expectLeaks([])
  })

  it("finds a write that a tenant's administrator may make to any tenant", async () => {
    await start({ rank: { type: 'text', schema: { enum: ['member', 'admin'] } } })
    await t.handWrite({ delete: `using (org_id = ${ORG} or current_setting('rls.rank', true) = 'admin')` })
    await expectLeaks(['delete'])
  })
})
