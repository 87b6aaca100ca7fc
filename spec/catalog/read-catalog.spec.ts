import { expect } from 'chai'
import { CamelCasePlugin, Kysely, PostgresDialect, sql } from 'kysely'
import { readCatalog } from '../../lib/catalog/read-catalog.js'
import { rejection } from '../support/rejection.js'
import { type ScratchDatabase, scratchDatabase } from '../support/scratch-database.js'

describe('readCatalog', () => {
  let scratch: ScratchDatabase
  let app: string
  const table = (catalog, name) => catalog.tables.find((found) => found.name === name)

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
      create schema "Odd.one";
      create table "Odd.one"."Events" (at date) partition by range (at);
      create table events_rest partition of "Odd.one"."Events" default;
      create view recent as select id from notes;
      grant select on recent to public`)
  })
  after(() => scratch.drop())

  it('reads flags, policies, grants and defaults as a registry would state them', async () => {
    const notes = table(await readCatalog(scratch.kysely()), 'notes')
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
      grants: [{ role: app, privileges: ['select'] }],
      defaults: [
        { column: 'id', expression: "nextval('public.notes_id_seq'::regclass)" },
        { column: 'org', expression: '7' },
      ],
    })
    expect(notes.acl.filter(({ role }) => role === app).map((e) => [e.privilege, e.column])).to.deep.equal([
      ['select', null],
      ['truncate', null],
      ['update', 'org'],
    ])
    expect(notes.sequences.map(({ name }) => name)).to.deep.equal(['notes_id_seq'])
    expect(notes.columns[1]).to.deep.equal({ name: 'org', type: 'integer', notNull: true })
  })

  it('reads partitions, views and roles, and nothing of the system', async () => {
    const catalog = await readCatalog(scratch.kysely())
    expect(catalog.version).to.equal(scratch.version)
    expect(catalog.tables.map(({ name, kind, parents }) => [name, kind, parents])).to.deep.equal([
      ['Events', 'partitioned table', []],
      ['events_rest', 'table', [{ schema: 'Odd.one', name: 'Events' }]],
      ['notes', 'table', []],
    ])
    expect(catalog.views).to.have.length(1)
    expect(catalog.views[0]).to.deep.include({
      securityInvoker: false,
      grants: [{ role: 'public', privileges: ['select'] }],
    })
    expect(catalog.roles).to.deep.include({ name: app, bypass: false, superuser: false })
  })

  it('gives the same to a login with no privileges, whatever its plugins and settings', async () => {
    const { url } = await scratch.createLogin('nobody')
    const options = '-c default_transaction_read_only=on -c quote_all_identifiers=on'
    const pool = scratch.pool({ connectionString: url, options })
    const db = new Kysely({ dialect: new PostgresDialect({ pool }), plugins: [new CamelCasePlugin()] })
    expect(await readCatalog(db)).to.deep.equal(await readCatalog(scratch.kysely()))
  })

  it("leaves the caller's transaction open, with its settings", async () => {
    await scratch
      .kysely()
      .transaction()
      .execute(async (trx) => {
        await sql`create table fresh ()`.execute(trx)
        expect(table(await readCatalog(trx), 'fresh')).to.include({ enabled: false })
        await sql`drop table fresh`.execute(trx)
      })
  })

  it('takes as many queries for many tables as for few', async () => {
    let queries = 0
    const db = new Kysely({
      dialect: new PostgresDialect({ pool: scratch.pool() }),
      log: () => void queries++,
    })
    await readCatalog(db)
    const few = queries
    const many = Array.from({ length: 30 }, (_, i) => `create table many.t${i} (id serial)`)
    await scratch.query(`create schema many; ${many.join(';')}`)
    expect((await readCatalog(db)).tables).to.have.length(33)
    await scratch.query('drop schema many cascade')
    expect(queries).to.equal(2 * few)
  })

  it('gives up with a reason while a migration holds a table', async () => {
    const client = await scratch.pool().connect()
    try {
      await client.query('begin; lock table notes')
      const error = await rejection(readCatalog(scratch.kysely()))
      expect(error.code).to.equal('RLS_CONNECTION_FAILED')
      expect(error.message).to.contain('keeps a table locked')
    } finally {
      await client.query('rollback')
      client.release()
    }
  })
})
