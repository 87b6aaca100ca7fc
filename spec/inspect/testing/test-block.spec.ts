import { expect } from 'chai'
import { Kysely, PostgresDialect, sql } from 'kysely'
import { createRls } from '../../../lib/index.js'
import { createRlsTester } from '../../../lib/inspect/testing/index.js'
import { rejection } from '../../support/rejection.js'
import { ANN, BOB, EVE, type NotesApp, notesApp } from '../explain/notes-app.js'

const ids = async (db) =>
  (await db.selectFrom('teamNotes').select('id').orderBy('id').execute()).map((r) => r.id)
const add = (db, id, values = {}) =>
  db
    .insertInto('teamNotes')
    .values({ id, authorId: 1, ...values })
    .execute()

for (const bypass of ['role', 'setting'] as const) {
  describe(`a block run as a context, with bypass: ${bypass}`, () => {
    let app: NotesApp
    let tester
    before(async () => {
      app = await notesApp('owner', bypass)
      // With one connection, anything that left the block's own would hang.
      const db = new Kysely({ dialect: new PostgresDialect({ pool: app.scratch.pool({ max: 1 }) }) })
      tester = createRlsTester({ db, rls: app.rls })
    })
    afterEach('nothing was committed', async () => {
      expect(await app.scratch.admin('select id from team_notes order by 1')).to.eql(
        [1, 2, 3, 4].map((id) => ({ id })),
      )
    })
    after(() => app.scratch.drop())

    it("is scoped, has the registry's plugins, and gives its result", async () => {
      const result = await tester.as(ANN, async (db) => {
        await add(db, 10)
        expect(app.rls.current()).to.eql(ANN)
        expect(await db.selectFrom('teamNotes').select('orgId').executeTakeFirst()).to.eql({ orgId: 1 })
        return await ids(db)
      })
      expect(result).to.eql([1, 2, 10])
      expect(await tester.as(null, ids)).to.eql([])
    })

    it('is rolled back when it throws', async () => {
      const failure = new Error('mine')
      expect(
        await rejection(tester.as(ANN, (db) => add(db, 10).then(() => Promise.reject(failure)))),
      ).to.equal(failure)
    })

    it('carries on after a refused statement', () =>
      tester.as(ANN, async (db) => {
        await add(db, 10)
        expect((await rejection(add(db, 11, { orgId: 2 }))).code).to.equal('42501')
        expect(await ids(db)).to.eql([1, 2, 10])
      }))

    it('follows rls.run() and rls.bypass(), even at once', () =>
      tester.as(ANN, async (db) => {
        const all = await Promise.all([
          app.rls.bypass(() => ids(db)),
          ids(db),
          app.rls.run(EVE, () => ids(db)),
        ])
        expect(all).to.eql([[1, 2, 3, 4], [1, 2], [4]])
      }))

    it('lets transactions commit, roll back and overlap inside it', () =>
      tester.as(ANN, async (db) => {
        await Promise.allSettled([
          db.transaction().execute((trx) => add(trx, 10).then(() => add(trx, 11, { orgId: 2 }))),
          db
            .transaction()
            .setIsolationLevel('serializable')
            .execute((trx) => add(trx, 12)),
          db.transaction().execute((trx) => add(trx, 13).then(() => add(trx, 1).catch(() => {}))),
        ])
        expect(await ids(db)).to.eql([1, 2, 12])
      }))

    it('lets no raw COMMIT out', () =>
      tester.as(ANN, async (db) => {
        await add(db, 10)
        for (const text of ['commit', '/* x */ END', "prepare transaction 'x'"])
          await sql.raw(text).execute(db)
        for (const text of ['select 1; commit', 'commit and chain', 'do $$ begin commit; end $$']) {
          await rejection(sql.raw(text).execute(db))
        }
        expect(await ids(db)).to.eql([1, 2, 10])
      }))

    it('shows its rows to assertions, the matrix and nested blocks', () =>
      tester.as(ANN, async (db) => {
        await add(db, 10, { authorId: 9 })
        await Promise.all([
          tester.assertHidden(BOB, 'teamNotes', { id: 10 }),
          tester.assertVisible({ orgId: 1, userId: 9 }, 'teamNotes', { id: 10 }),
        ])
        expect(
          (await tester.matrix({ nine: { orgId: 1, userId: 9 } })).nine['public.team_notes'].select,
        ).to.equal('some')
        expect(
          await tester.as({ orgId: 1, userId: 9 }, (inner) => add(inner, 11).then(() => ids(inner))),
        ).to.eql([10])
        expect(await ids(db)).to.eql([1, 2])
      }))

    it('streams', () =>
      tester.as(EVE, async (db) => {
        const rows: unknown[] = []
        for await (const row of db.selectFrom('teamNotes').select('id').stream()) rows.push(row)
        expect(rows).to.eql([{ id: 4 }])
      }))

    it('refuses statements that outlive it, however late', async () => {
      let pending
      const leaked = await tester.as(ANN, async (db) => {
        await ids(db)
        pending = Promise.allSettled([10, 11, 12].map((id) => add(db, id)))
        await new Promise((resolve) => setImmediate(resolve))
        return { db }
      })
      await pending
      const error = await rejection(app.rls.run(ANN, () => add(leaked.db, 13)))
      expect(error.message).to.contain('has been rolled back')
    })

    if (bypass === 'setting') return

    it('says so, rather than hang, when a transaction waits for the block that it holds', () =>
      tester.as(ANN, async (db) => {
        const error = await rejection(db.transaction().execute(() => ids(db)))
        expect(error.message).to.contain('A test block has one connection')
        expect(await ids(db)).to.eql([1, 2])
      }))

    it('refuses a role that ignores the policies, as the app would', async () => {
      const rls = createRls<any>()
      rls.table('team_notes')
      const unsafe = createRlsTester({ db: app.scratch.kysely(app.scratch.adminUrl), rls })
      const error = await rejection(
        unsafe.as(null, (db) => db.selectFrom('team_notes').selectAll().execute()),
      )
      expect(error.code).to.equal('RLS_ROLE_UNSAFE')
    })

    it('runs as a role per user', async () => {
      const user = app.scratch.role('7')
      await app.scratch.admin(
        `create role ${user} in role ${app.role}; grant ${user} to ${app.scratch.role('owner')}`,
      )
      const perUser = createRlsTester({
        db: app.db,
        rls: app.rls,
        role: ({ userId }) => app.scratch.role(`${userId}`),
      })
      const context = { orgId: 1, userId: 7 }
      const { rows } = await perUser.as(context, (db) => sql`select current_user as name`.execute(db))
      expect(rows).to.eql([{ name: user }])
      expect(
        (await perUser.explain(context, 'countries', { command: 'select', key: { code: 'nz' } })).role,
      ).to.equal(user)
    })
  })
}
