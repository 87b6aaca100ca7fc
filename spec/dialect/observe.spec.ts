import { expect } from 'chai'
import { Kysely, sql } from 'kysely'
import { findFault } from '../../lib/dialect/observe/find-fault.js'
import { maskValues } from '../../lib/dialect/observe/mask-values.js'
import { Observer } from '../../lib/dialect/observe/observer.js'
import { ScopeResolver } from '../../lib/dialect/scope-resolver.js'
import { createRls, RlsDialect } from '../../lib/index.js'
import { registryOf } from '../../lib/policy/registry.js'
import { rejection } from '../support/rejection.js'
import { DRIVERS, PG } from './drivers.js'
import { ids, ONE, streamedIds, TWO } from './notes.js'

const TABLES = `
  create table notes (id integer primary key, org_id integer not null, body text not null default '');
  insert into notes (id, org_id) values (1, 1), (2, 1), (3, 2);
  create table countries (code text);
  create table orgs (id integer primary key, name text, plan text);
  create table ledger (org_id integer, amount integer);
  create table events (id integer);
  create table forgotten (id integer, born date)`

function registry(role: (suffix: string) => string) {
  const rls = createRls<any>({
    role: role('app'),
    bypass: { role: role('admin'), by: 'policies' },
  }).withContext({
    orgId: 'integer',
  })
  rls.table('notes').isolateBy('org_id', 'orgId')
  rls.table('ledger').isolateBy('org_id', 'orgId', { allow: 'select' })
  rls
    .table('orgs')
    .isolateBy('id', 'orgId')
    .columns({ select: ['id', 'name'], insert: ['id'], update: ['name'] })
  rls.table('events').permissive('add', { for: 'insert', withCheck: sql`true` })
  rls.table('countries').unprotected()
  return rls
}

describe('observe', () => {
  const { emitWarning } = process
  let warnings: string[]
  beforeEach(() => {
    warnings = []
    process.emitWarning = (text) => void warnings.push(`${text}`)
  })
  afterEach(() => {
    process.emitWarning = emitWarning
  })

  for (const driver of DRIVERS.filter(({ name }) => name !== 'PGlite')) {
    describe(`before any migration (${driver.name})`, () => {
      let fixture, rls, db, dialect, seen
      before(async () => {
        fixture = await driver.open()
        await fixture.query(TABLES)
        await fixture.query(`create procedure twice() language plpgsql as $$
          begin insert into forgotten values (1); commit; insert into forgotten values (2); end $$`)
        rls = registry(fixture.role)
      })
      beforeEach(() => {
        seen = []
        ;({ db, dialect } = fixture.connect(rls, { observe: (report) => seen.push(report) }))
      })
      after(() => fixture.close())

      const WHO = sql<any>`select current_user = session_user as login, current_setting('rls.org_id', true) as org`
      const org = async (on) => (await WHO.execute(on)).rows[0].org || null

      it('warns that nothing is enforced, and runs as the login with the context set', async () => {
        expect(warnings).to.have.length(1)
        expect(warnings[0]).to.include('nothing is enforced')
        expect(await rls.run(ONE, () => ids(db))).to.eql([1, 2, 3])
        expect(await rls.bypass(() => ids(db))).to.eql([1, 2, 3])
        expect((await rls.run(TWO, () => WHO.execute(db))).rows).to.eql([{ login: true, org: '2' }])
        expect(await org(new Kysely({ dialect: dialect.withContext(ONE) }))).to.equal('1')
        expect(await org(db)).to.equal(null)
        await db.transaction().execute(async (trx) => {
          await sql`set transaction isolation level serializable`.execute(trx)
          expect([await rls.run(ONE, () => org(trx)), await org(trx)]).to.eql(['1', null])
        })
        expect(seen).to.eql([])
      })

      it('reports a statement once, with its caller and without its values', async () => {
        const findSecretNotes = (list) =>
          db
            .selectFrom('notes')
            .select('id')
            .where('id', 'in', list)
            .where('body', '!=', sql.lit('secret'))
            .execute()
        expect(await findSecretNotes([1, 777])).to.eql([{ id: 1 }])
        await findSecretNotes([1, 2, 3])
        const [{ stack, ...report }, ...more] = seen
        expect(more).to.eql([])
        expect(report).to.eql({
          reason: 'no-context',
          sql: 'select "id" from "notes" where "id" in ($1, $2) and "body" != ?',
          tables: ['public.notes'],
        })
        expect(stack.split('\n')[0]).to.match(/findSecretNotes.*observe\.spec\.ts/)
      })

      it('streams, and rolls back, as before', async () => {
        const stream = () => streamedIds(db.selectFrom('notes').select('id').orderBy('id').stream(2))
        expect([await rls.run(ONE, stream), await stream()]).to.eql([
          [1, 2, 3],
          [1, 2, 3],
        ])
        const failing = db.transaction().execute(async (trx) => {
          await rls.run(ONE, () => trx.deleteFrom('notes').execute())
          throw new Error('undo')
        })
        expect((await rejection(failing)).message).to.equal('undo')
        expect((await rejection(rls.run(ONE, () => sql`select 1 / 0`.execute(db)))).code).to.equal('22012')
        expect(await rls.run(ONE, () => ids(db))).to.eql([1, 2, 3])
        expect(seen.map(({ reason }) => reason)).to.eql(['no-context'])
      })

      it('runs and reports what a scope could not hold', async () => {
        const texts = ['vacuum notes', 'call twice()', 'select from notes; select from notes']
        for (const text of texts) await rls.run(ONE, () => sql.raw(text).execute(db))
        expect(seen.map((report) => [report.reason, report.sql])).to.eql(
          texts.map((text) => ['not-granted', text]),
        )
        expect(await fixture.query('select id from forgotten')).to.eql([{ id: 1 }, { id: 2 }])
      })

      it('fails no statement when the function fails', async () => {
        const failing = fixture.connect(rls, { observe: () => Promise.reject(new Error('disk full')) }).db
        expect(await ids(failing)).to.eql([1, 2, 3])
        expect(warnings.at(-1)).to.include('disk full')
      })
    })
  }

  it('says not-granted of just the statements that enforcement refuses', async () => {
    const fixture = await PG.open('owner')
    await fixture.query(TABLES)
    const rls = registry(fixture.role)
    await fixture.migrate(rls)
    const { db } = fixture.connect(rls)
    const resolver = new ScopeResolver(registryOf(rls), undefined)
    const statements: Record<string, string[] | null> = {
      'select * from notes n join countries c on true, orgs where false': ['orgs'],
      'select n.id from notes n join countries c on true, orgs where false': null,
      'select id from notes where exists (select from only public.forgotten)': ['forgotten'],
      'select 1 from (notes cross join forgotten)': ['forgotten'],
      'select 1 from (select 1) one, forgotten': ['forgotten'],
      'select extract(year from now()), body is distinct from body, 1 as from from notes': null,
      'select count(*) from generate_series(1, 2), pg_class, information_schema.tables': null,
      'with forgotten as (select 1), b (x) as materialized (select 2) select * from forgotten, b': null,
      'with forgotten as (select 1) delete from forgotten': ['forgotten'],
      'with gone as (delete from countries returning code) select * from gone': ['countries'],
      'select from notes a join notes b using (id) order by id, a.body for update': null,
      'select from countries for share': ['countries'],
      'table forgotten': ['forgotten'],
      "insert into countries (code) values ('x')": ['countries'],
      'insert into ledger values (1, 1)': ['ledger'],
      'insert into notes (id, org_id) select id, 1 from forgotten': ['forgotten'],
      "insert into notes (id, org_id) values (1, 1) on conflict (id) do update set body = 'a', id = 1": null,
      "update orgs set name = 'a' returning id": null,
      "update orgs set name = 'a' returning *": ['orgs'],
      "update orgs set name = 'a', plan = 'b'": ['orgs'],
      "update notes set body = 'from forgotten' from countries where false": null,
      'delete from notes using countries, forgotten': ['forgotten'],
      "update orgs set (name, plan) = ('a', 'b')": ['orgs'],
      "update orgs set (name) = row(coalesce('a', name))": null,
      'insert into events (id) values (1) returning 1': null,
      'insert into events (id) values (1) returning id': ['events'],
      'with forgotten as (select 1) delete from forgotten returning id': ['forgotten'],
      'truncate notes': [],
      'alter table notes add column more text': [],
      ...(fixture.database.version >= 15 && {
        "merge into orgs using countries on false when not matched then insert (id, plan) values (1, 'a')": [
          'orgs',
        ],
        'merge into orgs using countries on false when not matched then insert (id) values (length(code))':
          null,
        'merge into countries using notes on false when matched then delete': ['countries'],
        "merge into notes using countries on false when matched then update set body = ''": null,
      }),
    }
    for (const [text, tables] of Object.entries(statements)) {
      await rls.run(ONE, async () => {
        const fault = findFault(text, resolver.resolve(undefined, undefined))
        const expected = tables && { reason: 'not-granted', tables: tables.map((name) => `public.${name}`) }
        expect(fault ?? null, text).to.eql(expected)
        const code = await sql
          .raw(text)
          .execute(db)
          .then(
            () => null,
            (error) => error.code,
          )
        expect(code, text).to.equal(tables && '42501')
      })
    }
    await fixture.close()
  })

  it('misses the context only where it may matter', () => {
    const scope = new ScopeResolver(registryOf(registry((name) => name)), undefined).resolve(
      undefined,
      undefined,
    )
    const reasons = {
      'select 1': undefined,
      'select now()': undefined,
      commit: undefined,
      'select upper(code) from countries': undefined,
      'select from forgotten': 'not-granted',
      'select from Notes, forgotten': 'no-context',
      'select monthly_total($1)': 'no-context',
      'do $$ begin end $$': 'no-context',
    }
    for (const [text, reason] of Object.entries(reasons))
      expect(findFault(text, scope)?.reason, text).to.equal(reason)
  })

  it('masks every kind of literal, and drops comments', () => {
    expect(
      maskValues(`/* ann */ select t1."2", 'a''b', E'c\\'d', $x$e$x$, 1.5e-3, 0xFF, $12 -- bob\n, 'open`),
    ).to.equal('select t1."2", ?, ?, ?, ?, ?, $12  \n, ?')
  })

  it('remembers 10,000 statements, and forgets the one unseen for longest', () => {
    const seen: string[] = []
    const observer = new Observer((report) => seen.push(report.sql))
    const report = (at) =>
      observer.report({ sql: `table t${at}` } as any, { reason: 'not-granted', tables: [] })
    for (let at = 0; at < 10_000; at++) report(at)
    for (const at of [0, 10_000, 0, 1]) report(at)
    expect(seen.slice(10_000)).to.eql(['table t10000', 'table t1'])
  })

  it('takes only a function', () => {
    const config: any = { pool: {}, rls: registry((name) => name), observe: false }
    expect(() => new RlsDialect(config)).to.throw('`observe` must be a function')
  })
})
