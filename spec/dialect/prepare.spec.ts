import { once } from 'node:events'
import { expect } from 'chai'
import { Kysely, sql } from 'kysely'
import { MAX_STATEMENTS } from '../../lib/dialect/pg/prepare/prepared-queries.js'
import { rejection } from '../support/rejection.js'
import { PG } from './drivers.js'
import { ids, notesOn, ONE, TWO } from './notes.js'

describe('prepare', () => {
  let stage, rls, db, unscoped
  const prepared = async () =>
    (
      await sql<any>`select statement, (generic_plans + custom_plans)::int as runs from pg_prepared_statements
      where statement not like '%set_config%'`.execute(unscoped)
    ).rows

  beforeEach(async () => {
    stage = await PG.open('owner')
    const connected = await notesOn(stage, { max: 1, prepare: true })
    ;({ rls, db } = connected)
    unscoped = new Kysely({ dialect: connected.dialect.unscoped() })
  })
  afterEach(() => stage.close())

  it('reuses a statement for all tenants, keeps one for each role, and gives each its rows', async () => {
    await sql`set plan_cache_mode = force_generic_plan`.execute(unscoped)
    for (let round = 0; round < 8; round++) {
      expect(await rls.bypass(() => ids(db))).to.deep.equal([1, 2, 3])
      expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1, 2])
      expect(await rls.run(TWO, () => ids(db))).to.deep.equal([3])
    }
    expect((await prepared()).map((row) => row.runs)).to.have.members([8, 16])
  })

  it('closes the least recently used statement when the cache is full', async () => {
    for (let n = 0; n < MAX_STATEMENTS + 50; n++) {
      await sql.raw(`select ${n}`).execute(db)
      await sql`select 'hot'`.execute(db)
    }
    const rows = await prepared()
    // The statement that sets the scope takes one place.
    expect(rows).to.have.length(MAX_STATEMENTS - 1)
    expect(rows.find((row) => row.statement === "select 'hot'").runs).to.equal(MAX_STATEMENTS + 50)
    expect(rows.map((row) => row.statement)).not.to.include('select 0')
  })

  it("survives a change of a result's or a parameter's type, in a transaction too", async () => {
    const find = (db, body) =>
      rls.run(TWO, () => db.selectFrom('notes').selectAll().where('body', '=', body).execute())
    expect(await find(db, '')).to.deep.equal([{ id: 3, org_id: 2, body: '' }])
    await stage.query('alter table notes add extra integer')
    expect(await db.transaction().execute((trx) => find(trx, ''))).to.deep.equal([
      { id: 3, org_id: 2, body: '', extra: null },
    ])
    expect(await find(db, '')).to.deep.equal([{ id: 3, org_id: 2, body: '', extra: null }])
    await stage.query('alter table notes alter body drop default, alter body type integer using 7')
    expect(await find(db, 7)).to.deep.equal([{ id: 3, org_id: 2, body: 7, extra: null }])
  })

  it('follows a change of policy', async () => {
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1, 2])
    await stage.query('create policy odd on notes as restrictive using (id % 2 = 1)')
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1])
  })

  it('survives DEALLOCATE ALL, and a statement that failed to parse', async () => {
    const later = () => sql`select * from later`.execute(db)
    expect((await rejection(later())).code).to.equal('42P01')
    await stage.query('create table later (); grant select on later to public')
    expect((await later()).rows).to.deep.equal([])
    await sql`deallocate all`.execute(unscoped)
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1, 2])
  })

  it('never runs a statement twice that failed while it ran', async () => {
    await stage.query('create sequence runs; grant usage on sequence runs to public')
    const divide = (by) => sql`select nextval('runs') / (select ${by}::int)`.execute(db)
    await divide(1)
    expect((await rejection(divide(0))).code).to.equal('22012')
    expect(await stage.query('select last_value::int from runs')).to.deep.equal([{ last_value: 2 }])
  })

  it('turns itself off, with a warning, where an IMMUTABLE function would put a tenant into a plan', async () => {
    await stage.query(`
      create function org() returns integer immutable language plpgsql
        as $$ begin return current_setting('rls.org_id')::integer; end $$;
      alter policy rls_isolate_org_id on notes using (org_id = org())`)
    const warned = once(process, 'warning')
    expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1, 2])
    expect(await rls.run(TWO, () => ids(db))).to.deep.equal([3])
    expect((await warned)[0].message).to.include('org is IMMUTABLE')
  })
})
