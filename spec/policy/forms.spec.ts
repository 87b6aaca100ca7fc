import { expect } from 'chai'
import { sql } from 'kysely'
import { check } from '../../lib/inspect/index.js'
import type { ScratchDatabase } from '../support/scratch-database.js'
import {
  ACME,
  ADA,
  BEA,
  BETA,
  connect,
  MAX,
  NOBODY,
  OLGA,
  SUE,
  teamDatabase,
  teamRegistry,
} from './team-app.js'

const SETUPS = [
  [
    'owner',
    'policies',
    (scratch) => ({
      bypass: { role: scratch.role('admin'), by: 'policies' },
      readers: [scratch.role('backup')],
    }),
  ],
  ['owner', 'a setting', () => ({ bypass: 'setting' })],
  ['superuser', 'a BYPASSRLS role', (scratch) => ({ bypass: { role: scratch.role('admin') } })],
] as const

for (const [login, bypass, options] of SETUPS) {
  describe(`an app of parents, members and shared rows, migrated by the ${login}, with bypass by ${bypass}`, () => {
    let scratch: ScratchDatabase
    let rls: any
    let members: any
    let app: Awaited<ReturnType<typeof connect>>
    const eachOf = async (who, statements: string[]) => {
      const results: unknown[] = []
      for (const statement of statements) results.push(await app.as(who, statement))
      return results
    }

    before(async () => {
      scratch = await teamDatabase(login)
      ;({ rls, members } = teamRegistry(scratch, options(scratch)))
      app = await connect(scratch, rls)
    })
    after(() => scratch.drop())

    it('matches its registry', async () => {
      expect(await check({ db: scratch.kysely(), rls })).to.deep.equal([])
    })

    it('shows the rows of every tenant that a user is an active member of', async () => {
      for (const table of ['projects', 'tasks']) {
        expect(await app.ids(MAX, table)).to.deep.equal([1])
        expect(await app.ids(ADA, table)).to.deep.equal([1, 2])
        for (const stranger of [SUE, NOBODY, null]) expect(await app.ids(stranger, table)).to.deep.equal([])
      }
      expect(await app.as(BEA, 'select user_id from members order by 1')).to.deep.equal([ADA, BEA])
      expect(await app.as(SUE, 'select user_id from members')).to.deep.equal([])
    })

    it('counts a rank in its own tenant alone', async () => {
      expect(await app.as(ADA, `update projects set name = 'x'`)).to.equal(1)
      expect(await app.as(OLGA, `insert into projects values (9, '${ACME}')`)).to.equal(1)
      expect(await app.as(MAX, 'delete from projects')).to.equal(0)
      expect(await app.as(ADA, `insert into projects values (9, '${BETA}')`)).to.equal('refused')
      expect(await app.as(ADA, `update projects set org_id = '${BETA}'`)).to.equal('refused')
    })

    it('tests membership of the tenant that the context names', async () => {
      expect(await app.ids({ userId: ADA, orgId: BETA }, 'orgs')).to.deep.equal([BETA])
      expect(await app.ids({ userId: MAX, orgId: BETA }, 'orgs')).to.deep.equal([])
    })

    it('answers has() in a query', async () => {
      const query = app.db
        .selectFrom('projects')
        .select((eb) => members.has(eb.ref('org_id'), 'admin').as('admin'))
      const rows = await rls.run({ userId: ADA }, () => query.orderBy('id').execute())
      expect(rows).to.deep.equal([{ admin: true }, { admin: false }])
    })

    it("keeps children under their own tenant's parents", async () => {
      const results = await eachOf(MAX, [
        'insert into tasks values (9, 1)',
        'insert into tasks values (9, 2)',
        'update tasks set project_id = 2',
        'update tasks set project_id = 1',
        'delete from tasks',
      ])
      expect(results).to.deep.equal([1, 'refused', 'refused', 1, 1])
    })

    it('lets anyone read shared rows and their children', async () => {
      for (const table of ['templates', 'steps', 'hints']) {
        expect(await app.ids(MAX, table)).to.deep.equal([1, 3])
        expect(await app.ids(null, table)).to.deep.equal([3])
      }
    })

    it('lets nobody write shared rows or their children, at any depth', async () => {
      for (const [table, column, own, shared] of [
        ['templates', 'org_id', `'${ACME}'`, 'null'],
        ['steps', 'template_id', 1, 3],
        ['hints', 'step_id', 1, 3],
      ]) {
        const statements = [
          `insert into ${table} values (9, ${own})`,
          `insert into ${table} values (9, ${shared})`,
          `insert into ${table} values (3, ${own}) on conflict (id) do update set ${column} = ${own}`,
          `update ${table} set ${column} = ${own}`,
          `update ${table} set ${column} = ${shared}`,
          `delete from ${table}`,
        ]
        expect(await eachOf(OLGA, statements), `${table}`).to.deep.equal([
          1,
          'refused',
          'refused',
          1,
          'refused',
          1,
        ])
        expect(await eachOf(null, statements), `${table}`).to.deep.equal([
          'refused',
          'refused',
          'refused',
          0,
          0,
          0,
        ])
      }
    })

    it('lets managers write memberships up to their own rank', async () => {
      const add = (org, role) => `insert into members values ('${org}', ${NOBODY}, '${role}')`
      const set = (user, change) =>
        `update members set ${change} where user_id = ${user} and org_id = '${ACME}'`
      const allowed = [
        add(ACME, 'admin'),
        set(MAX, `role = 'admin'`),
        set(ADA, `role = 'member'`),
        `delete from members where user_id = ${MAX}`,
      ]
      expect(await eachOf(ADA, allowed)).to.deep.equal([1, 1, 1, 1])
      const refused = [
        add(ACME, 'owner'),
        add(ACME, 'boss'),
        add(BETA, 'member'),
        set(ADA, `role = 'owner'`),
        set(MAX, `org_id = '${BETA}'`),
      ]
      expect(await eachOf(ADA, refused)).to.deep.equal(refused.map(() => 'refused'))
      const unreached = [
        set(OLGA, `role = 'member'`),
        set(SUE, `status = 'active'`),
        `delete from members where role = 'owner'`,
      ]
      expect(await eachOf(ADA, unreached)).to.deep.equal([0, 0, 0])
      expect(await eachOf(OLGA, [add(ACME, 'owner'), set(SUE, `status = 'active'`)])).to.deep.equal([1, 1])
      for (const user of [MAX, SUE, NOBODY])
        expect(
          await eachOf(user, [
            add(ACME, 'member'),
            `update members set role = 'admin'`,
            'delete from members',
          ]),
        ).to.deep.equal(['refused', 0, 0])
    })

    it('gives a bypass every row', async () => {
      expect(await app.ids('bypass', 'hints')).to.deep.equal([1, 2, 3])
      const writes = [
        'insert into hints values (9, 3)',
        'delete from templates',
        `update members set role = 'owner'`,
      ]
      expect(await eachOf('bypass', writes)).to.deep.equal([1, 3, 6])
    })

    it("reads a user's tenants once, and finds their rows by index", async () => {
      const plan = await rls.run({ userId: MAX }, () =>
        app.db.transaction().execute(async (trx) => {
          await sql`set local enable_seqscan = off`.execute(trx)
          const { rows } = await sql<any>`explain select * from projects`.execute(trx)
          return rows.map((row) => row['QUERY PLAN']).join('\n')
        }),
      )
      expect(plan).to.include('InitPlan').and.not.include('SubPlan')
      // The test of the bypass setting is joined by OR, and no index can answer that.
      if (bypass !== 'a setting') expect(plan).to.match(/Index Cond: \(org_id = ANY/)
    })
  })
}
