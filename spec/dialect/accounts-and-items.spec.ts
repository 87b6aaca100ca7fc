import { expect } from 'chai'
import { sql } from 'kysely'
import { createRls } from '../../lib/index.js'
import { rejection } from '../support/rejection.js'
import { describeDrivers } from './drivers.js'

const TABLES = `
  create table users (id serial primary key, username text);
  create table items (id serial primary key, title text, owner_id integer references users);
  insert into users (username) values ('user1'), ('user2');
  insert into items (title, owner_id) values ('a', 1), ('b', 1), ('c', 2), ('d', 2)`
const CATALOG = `select relname, relrowsecurity, relforcerowsecurity,
  coalesce(relacl, acldefault(case relkind when 'S' then 's' else 'r' end::"char", relowner))::text as acl,
  (select count(*)::int from pg_policy where polrelid = c.oid) as policies
  from pg_class c where relname in ('users', 'items', 'users_id_seq', 'items_id_seq') order by 1`
const DENIED = '42501'

const count = async (query) => {
  const result = await query.executeTakeFirst()
  return Number(result.numUpdatedRows ?? result.numDeletedRows ?? result.numInsertedOrUpdatedRows)
}
const userIds = async (db) =>
  (await db.selectFrom('users').select('id').orderBy('id').execute()).map((row) => row.id)
const addItem = (owner_id) => (db) => count(db.insertInto('items').values({ title: 'new', owner_id }))

// The outcome for account 1, account 2, anonymous and bypass.
const STATEMENTS: [string, (db, rls) => Promise<unknown>, unknown[]][] = [
  ['select users', userIds, [[1], [2], [], [1, 2]]],
  ['update users', (db) => count(db.updateTable('users').set({ username: 'x' })), [1, 1, 0, 2]],
  [
    'delete users',
    async (db, rls) => {
      await rls.bypass(() => db.deleteFrom('items').execute())
      return count(db.deleteFrom('users'))
    },
    [0, 0, 0, 2],
  ],
  [
    'insert a user',
    (db) => count(db.insertInto('users').values({ username: 'x' })),
    [DENIED, DENIED, DENIED, 1],
  ],
  ['select items', async (db) => (await db.selectFrom('items').selectAll().execute()).length, [4, 4, 0, 4]],
  ['update items', (db) => count(db.updateTable('items').set({ title: 'x' })), [2, 4, 0, 4]],
  ['delete items', (db) => count(db.deleteFrom('items')), [2, 4, 0, 4]],
  ['insert an item for owner 1', addItem(1), [1, 1, DENIED, 1]],
  ['insert an item for owner 2', addItem(2), [DENIED, 1, DENIED, 1]],
  [
    'move item 1 to owner 2',
    (db) => count(db.updateTable('items').set({ owner_id: 2 }).where('id', '=', 1)),
    [DENIED, 1, 0, 1],
  ],
]

for (const kind of ['role', 'setting']) {
  describeDrivers(`accounts and items, with bypass by ${kind}`, (open) => {
    let fixture, rls, db, migrator, catalogBefore

    before(async () => {
      fixture = await open()
      await fixture.query(TABLES)
      catalogBefore = await fixture.query(CATALOG)
      const bypassRole = kind === 'role' ? fixture.role('admin') : undefined
      rls = createRls<any>({
        role: fixture.role('app'),
        bypass: bypassRole ? { role: bypassRole } : 'setting',
      }).withContext({
        accountId: 'integer',
      })
      rls
        .table('users')
        .permissive('own', { for: ['select', 'update'], using: (eb, ctx) => eb('id', '=', ctx.accountId) })
      rls
        .table('items')
        .permissive('own', {
          for: ['select', 'update'],
          using: (eb, ctx) => eb('owner_id', '=', ctx.accountId),
        })
        .permissive('above', { for: 'select', using: (_, ctx) => sql`owner_id > ${ctx.accountId}` })
        .permissive('up_to', { using: (eb, ctx) => eb('owner_id', '<=', ctx.accountId) })
      migrator = await fixture.migrate(rls, bypassRole)
      db = fixture.connect(rls, { max: 1 }).db
    })
    after(() => fixture.close())

    it('makes six policies, and with the setting one more on each table', async () => {
      const rows = await fixture.query('select tablename, policyname from pg_policies order by 1, 2')
      const names = rows.map((row) => `${row.tablename}.${row.policyname}`)
      expect(names.filter((name) => !name.endsWith('rls_bypass'))).to.deep.equal([
        'items.above',
        'items.own_select',
        'items.own_update',
        'items.up_to',
        'users.own_select',
        'users.own_update',
      ])
      expect(names).to.have.length(kind === 'role' ? 6 : 8)
    })

    for (const [name, statement, expected] of STATEMENTS) {
      it(`gives each caller its rows: ${name}`, async () => {
        const callers = [{ accountId: 1 }, { accountId: 2 }, null].map(
          (context) => (fn) => rls.run(context, fn),
        )
        const outcomes: unknown[] = []
        for (const caller of [...callers, (fn) => rls.bypass(fn)]) {
          const trx = await db.startTransaction().execute()
          outcomes.push(await caller(() => statement(trx, rls)).catch((error) => error.code))
          await trx.rollback().execute()
        }
        expect(outcomes).to.deep.equal(expected)
      })
    }

    it('is scoped again after a bypass, nested or ended by an error', async () => {
      const bypassTwice = async (db) => {
        await rls.bypass(async () => {
          expect(await rls.bypass(() => userIds(db))).to.deep.equal([1, 2])
          expect(await userIds(db)).to.deep.equal([1, 2])
        })
        expect(await userIds(db)).to.deep.equal([1])
        const error = await rejection(
          rls.bypass(() => userIds(db).then(() => Promise.reject(new Error('stop')))),
        )
        expect(error.message).to.equal('stop')
        expect(await userIds(db)).to.deep.equal([1])
      }
      await rls.run({ accountId: 1 }, async () => {
        await bypassTwice(db)
        await db.transaction().execute(bypassTwice)
        expect(await db.transaction().execute(userIds)).to.deep.equal([1])
      })
    })

    it('migrates once, and leaves the catalog as it was on the way down', async () => {
      expect(await migrator.migrateToLatest()).to.deep.equal({ results: [] })
      expect(await fixture.query(CATALOG)).not.to.deep.equal(catalogBefore)
      expect((await migrator.migrateDown()).error).to.equal(undefined)
      expect(await fixture.query(CATALOG)).to.deep.equal(catalogBefore)
    })
  })
}
