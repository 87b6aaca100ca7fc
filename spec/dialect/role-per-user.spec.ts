import { expect } from 'chai'
import { Kysely, sql } from 'kysely'
import { createRls, createUserRole, currentUser, dropUserRole } from '../../lib/index.js'
import { rejection } from '../support/rejection.js'
import { describeDrivers } from './drivers.js'

const clientIds = async (db) =>
  (await db.selectFrom('clients').select('id').orderBy('id').execute()).map((row) => row.id)

describeDrivers('salespeople, with a database role each', (open) => {
  let fixture, rls, db, unscoped
  const as = (name, fn) => rls.run({ name }, fn)
  const roleCount = async (name) =>
    (await fixture.query(`select from pg_roles where rolname = '${name}'`)).length

  before(async () => {
    fixture = await open()
    await fixture.query(`
      create table salespeople (id integer primary key, name text);
      create table clients (id integer primary key, salesperson_id integer references salespeople);
      insert into salespeople values (1, 'Picard'), (2, 'Crusher');
      insert into clients values (1, 1), (2, 2), (3, 2)`)
    rls = createRls<any>({
      role: fixture.role('salespeople'),
      bypass: { role: fixture.role('admin') },
    }).withContext({ name: 'text' })
    rls.table('salespeople').unprotected({ for: 'all' })
    rls
      .table('clients')
      .permissive('own', { using: (eb) => eb(eb.cast('salesperson_id', 'text'), '=', currentUser) })
    await fixture.migrate(rls, fixture.role('admin'))
    const connected = fixture.connect(rls, { role: ({ name }) => name.replace('(empty)', '') })
    db = connected.db
    unscoped = new Kysely({ dialect: connected.dialect.unscoped() })
    await createUserRole(unscoped, rls, '1')
    await createUserRole(db, rls, '2')
  })
  after(async () => {
    await fixture.admin('drop role if exists "1", "2", "3"')
    await fixture.close()
  })

  it('shows each their own clients, the group role none, and a bypass all', async () => {
    expect(await as('1', () => clientIds(db))).to.deep.equal([1])
    expect(await as('2', () => clientIds(db))).to.deep.equal([2, 3])
    expect(await rls.run(null, () => clientIds(db))).to.deep.equal([])
    expect(await as('1', () => rls.bypass(() => clientIds(db)))).to.deep.equal([1, 2, 3])
    await db.transaction().execute(async (trx) => {
      expect(await Promise.all(['2', '1'].map((name) => as(name, () => clientIds(trx))))).to.deep.equal([
        [2, 3],
        [1],
      ])
    })
  })

  it("creates and drops a role in the caller's transaction, which stays scoped", async () => {
    const hire = async (trx) => {
      await trx.insertInto('salespeople').values({ id: 3, name: 'Troi' }).execute()
      await createUserRole(trx, rls, '3')
      expect(await clientIds(trx)).to.deep.equal([1])
      expect((await as('3', () => sql`select current_user as name`.execute(trx))).rows).to.deep.equal([
        { name: '3' },
      ])
    }
    const undone = (work) => async (trx) => {
      await work(trx)
      throw new Error('undo')
    }
    const attempt = (work) => as('1', () => db.transaction().execute(work))

    expect((await rejection(attempt(undone(hire)))).message).to.equal('undo')
    expect(await fixture.query('select from salespeople where id = 3')).to.have.length(0)
    expect(await roleCount('3')).to.equal(0)
    await attempt(hire)
    expect((await rejection(attempt(undone((trx) => dropUserRole(trx, rls, '3'))))).message).to.equal('undo')
    expect(await roleCount('3')).to.equal(1)
    await attempt((trx) => dropUserRole(trx, rls, '3'))
    await dropUserRole(db, rls, '3')
    expect(await roleCount('3')).to.equal(0)
  })

  it('keeps any name as text', async () => {
    const name = fixture.role(`'"; $$ \\ É`)
    await createUserRole(db, rls, name)
    expect((await as(name, () => sql`select current_user as name`.execute(db))).rows).to.deep.equal([
      { name },
    ])
    await dropUserRole(db, rls, name)
  })

  it('refuses a name that is empty, none, over-long, unknown or exempt, without repeating it', async () => {
    const [superuser, exempt] = [fixture.role('super'), fixture.role('exempt')]
    const [{ login }] = await fixture.query('select session_user as login')
    await fixture.admin(
      `create role ${superuser} superuser; create role ${exempt} bypassrls; grant ${superuser}, ${exempt} to ${login}`,
    )
    await rls.bypass(() => clientIds(db))
    for (const name of [
      '(empty)',
      'none',
      `1${' '.repeat(63)}`,
      'pg_read_all_data',
      fixture.role('nobody'),
      fixture.role('admin'),
      superuser,
      exempt,
    ]) {
      for (const work of [
        () => as(name, () => clientIds(db)),
        () => db.transaction().execute((trx) => as(name, () => clientIds(trx))),
      ]) {
        const error = await rejection(work)
        expect(error.code, name).to.equal('RLS_ROLE_UNSAFE')
        expect(error.message).not.to.include(fixture.role(''))
      }
    }
  })

  it("takes over no role, and drops none that is not a user's", async () => {
    expect((await rejection(createUserRole(db, rls, '1'))).code).to.equal('42710')
    for (const name of ['', 'none', 'x'.repeat(64)]) {
      expect((await rejection(createUserRole(db, rls, name))).code).to.equal('RLS_ROLE_UNSAFE')
    }
    const [{ login }] = await fixture.query('select session_user as login')
    for (const name of [login, fixture.role('salespeople'), fixture.role('admin')]) {
      expect((await rejection(dropUserRole(db, rls, name))).code).to.equal('RLS_ROLE_UNSAFE')
    }
  })
})
