import { expect } from 'chai'
import { CamelCasePlugin, Kysely, PostgresDialect, sql } from 'kysely'
import { MAIN_PARTS } from '../../lib/catalog/catalog.js'
import { readCatalog, readRelations } from '../../lib/catalog/read-catalog.js'
import { rejection } from '../support/rejection.js'
import { type ScratchDatabase, scratchDatabase } from '../support/scratch-database.js'

describe('readCatalog', () => {
  let scratch: ScratchDatabase
  let app: string
  const table = (catalog, name) => catalog.relations.find((found) => found.name === name)
  const read = (db) => readCatalog(db, MAIN_PARTS)

  before(async () => {
    scratch = await scratchDatabase('owner')
    app = scratch.role('app')
    await scratch.query(`
      create role ${app};
      create function is_open(int) returns boolean language sql as 'select true';
      create table notes (id serial, org int not null default 7, twice int generated always as (org * 2) stored);
      alter table notes enable row level security;
      create policy b on notes as restrictive for update to ${app} using (is_open(org)) with check (org > 0);
      create policy a on notes;
      grant select, truncate, update (org) on notes to ${app};
      create index by_text on notes using spgist ((org::text)) where org > 0;
      create unique index by_org on notes (org, id) include (twice);
      create schema "Odd.one";
      create table "Odd.one"."Events" (at date) partition by range (at);
      create table events_rest partition of "Odd.one"."Events" default;
      create view recent as select id from notes;
      grant select on recent to public`)
  })
  after(() => scratch.drop())

  it('reads flags, policies, grants and defaults as a registry would state them', async () => {
    const notes = table(await read(scratch.kysely()), 'notes')
    expect(notes).to.deep.include({
      schema: 'public',
      kind: 'table',
      owner: scratch.role('owner'),
      enabled: true,
      forced: false,
      policies: [
        { name: 'a', kind: 'permissive', command: 'all', roles: ['public'], using: null, withCheck: null },
        {
          name: 'b',
          kind: 'restrictive',
          command: 'update',
          roles: [app],
          using: 'public.is_open(org)',
          withCheck: '(org > 0)',
        },
      ],
    })
    expect(notes.grants.filter(({ role }) => role === app).map((e) => [e.privilege, e.column])).to.deep.equal(
      [
        ['select', undefined],
        ['truncate', undefined],
        ['update', 'org'],
      ],
    )
    expect(notes.columns.map((column) => column.default)).to.deep.equal([
      "nextval('public.notes_id_seq'::regclass)",
      '7',
      null,
    ])
    expect(notes.columns[0].sequences.map(({ name }) => name)).to.deep.equal(['notes_id_seq'])
    expect(notes.columns[1]).to.include({ name: 'org', type: 'integer', baseType: 'int4', notNull: true })
    expect(notes.columns[2]).to.include({ generated: true })
  })

  it("reads each index's method, keys and operator classes", async () => {
    const [byOrg, byText] = table(await read(scratch.kysely()), 'notes').indexes
    expect(byOrg).to.deep.include({
      role: 'unique index',
      method: 'btree',
      columns: ['org', 'id'],
      expressions: [null, null],
      predicate: null,
    })
    expect(byText).to.deep.include({
      role: 'plain',
      method: 'spgist',
      columns: [null],
      expressions: ['((org)::text)'],
      predicate: '(org > 0)',
      definition: 'CREATE INDEX by_text ON public.notes USING spgist (((org)::text)) WHERE (org > 0)',
    })
  })

  it('reads partitions, views and roles, and nothing of the system', async () => {
    const catalog = await read(scratch.kysely())
    const id = (name) => table(catalog, name).id
    expect(catalog.server.version).to.equal(scratch.version)
    expect(
      catalog.relations.map(({ name, kind, partitionedBy, parents }) => [name, kind, partitionedBy, parents]),
    ).to.deep.equal([
      ['Events', 'table', 'at', []],
      ['events_rest', 'table', null, [id('Events')]],
      ['notes', 'table', null, []],
      ['recent', 'view', null, []],
    ])
    expect(table(catalog, 'recent').view).to.deep.include({ invoker: false, reads: [id('notes')] })
    expect(catalog.roles.find(({ name }) => name === app)).to.include({ bypassRls: false, superuser: false })
  })

  it('reads only the parts and the relations that it is asked for', async () => {
    const db = scratch.kysely()
    const catalog = await readCatalog(db, ['roles', 'policies'])
    expect(catalog).to.have.all.keys('server', 'schemas', 'roles', 'relations')
    expect(table(catalog, 'notes')).to.include.keys('policies').and.not.any.keys('columns', 'indexes')

    const names = async (filter) => (await readRelations(db, [], filter)).map(({ name }) => name)
    expect(await names({ named: { schema: 'Odd.one', name: 'Events' } })).to.deep.equal(['Events'])
    expect(await names({ partitionsOf: table(catalog, 'Events').id })).to.deep.equal(['events_rest'])
    const [recent] = await readRelations(db, ['viewWrites'], { ids: [table(catalog, 'recent').id] })
    expect(recent?.viewWrites).to.deep.equal({
      commands: ['insert', 'update', 'delete'],
      columns: ['id'],
      origins: [{ relation: table(catalog, 'notes').id, number: 1 }],
    })
  })

  it('gives the same to a login with no privileges, whatever its plugins and settings', async () => {
    const { url } = await scratch.createLogin('nobody')
    const options = '-c default_transaction_read_only=on -c quote_all_identifiers=on'
    const pool = scratch.pool({ connectionString: url, options })
    const db = new Kysely({ dialect: new PostgresDialect({ pool }), plugins: [new CamelCasePlugin()] })
    // Other specs make and drop roles meanwhile.
    const { relations, routines, schemas } = await read(scratch.kysely())
    expect(await read(db)).to.deep.include({ relations, routines, schemas })
  })

  it("leaves the caller's transaction open, with its settings", async () => {
    await scratch
      .kysely()
      .transaction()
      .execute(async (trx) => {
        await sql`create table fresh ()`.execute(trx)
        expect(table(await read(trx), 'fresh')).to.include({ enabled: false })
        await sql`drop table fresh`.execute(trx)
      })
  })

  it('takes as many queries for many tables as for few', async () => {
    let queries = 0
    const db = new Kysely({
      dialect: new PostgresDialect({ pool: scratch.pool() }),
      log: () => void queries++,
    })
    await read(db)
    const few = queries
    const many = Array.from({ length: 30 }, (_, i) => `create table many.t${i} (id serial)`)
    await scratch.query(`create schema many; ${many.join(';')}`)
    expect((await read(db)).relations).to.have.length(34)
    await scratch.query('drop schema many cascade')
    expect(queries).to.equal(2 * few)
  })

  it('gives up with a reason while a migration holds a table, unless it reads no expression on it', async () => {
    const client = await scratch.pool().connect()
    try {
      await client.query('begin; lock table notes')
      const error = await rejection(read(scratch.kysely()))
      expect(error.code).to.equal('RLS_CONNECTION_FAILED')
      expect(error.message).to.contain('keeps a table locked')
      expect(table(await readCatalog(scratch.kysely(), ['columns']), 'notes').columns).to.have.length(3)
    } finally {
      await client.query('rollback')
      client.release()
    }
  })
})
