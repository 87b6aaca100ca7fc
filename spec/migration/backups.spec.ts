import { execFile } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { expect } from 'chai'
import { createRls } from '../../lib/index.js'
import { check } from '../../lib/inspect/index.js'
import { migrate } from '../../lib/migration/index.js'
import { type EmbeddedServer, startEmbeddedServer } from '../../scripts/embedded-server.js'
import { migrateTo, tempFolder } from '../support/migrate.js'
import { rejection } from '../support/rejection.js'
import { queryUrl, type ScratchDatabase, scratchDatabase } from '../support/scratch-database.js'
import { skip } from '../support/skip.js'

const TABLES = `
  create table orgs (id int primary key, name text);
  create table notes (id serial primary key, org_id int not null references orgs, body text, secret bytea, locked bool);
  create table countries (code text primary key);
  create table jobs (id int generated always as identity primary key, payload jsonb);
  create table members (org_id int, user_id int, primary key (user_id, org_id));
  create table comments (id int primary key, note_id int not null references notes);
  create schema billing;
  create table billing.events (org_id int, year int, primary key (org_id, year)) partition by list (year);
  create table billing.events_rest partition of billing.events default;
  insert into orgs select n, 'org ' || n from generate_series(1, 5) n;
  insert into notes (org_id, body, secret, locked)
    select 1 + n % 5, E'line\\n\\t' || n, sha256(n::text::bytea), n % 3 = 0 from generate_series(1, 500) n;
  insert into members select 1 + n % 5, n from generate_series(1, 20) n;
  insert into comments select n, n from generate_series(1, 50) n;
  insert into countries values ('NO'), ('PE');
  insert into jobs (payload) values ('{"a": 1}'), (null);
  insert into billing.events select 1 + n % 5, n from generate_series(2000, 2030) n`

const TOTALS = `
  create schema reports authorization app_admin;
  set role app_admin;
  create materialized view reports.totals as select org_id, count(*) from notes group by org_id`

const PROTECTED = ['orgs', 'notes', 'billing.events']

const rls = createRls<any>({
  role: 'app_user',
  bypass: { role: 'app_admin', by: 'policies' },
  readers: ['backup'],
}).withContext({ orgId: 'integer', userId: 'integer' })
rls.membership('members', { tenant: 'org_id', user: 'user_id', field: 'userId' })
rls.table('comments').isolateThrough('note_id', 'notes.id')
rls.table('orgs').isolateBy('id', 'orgId', { allow: 'select' })
rls
  .table('notes')
  .isolateBy('org_id', 'orgId')
  .restrictive('unlocked', { using: (eb) => eb('locked', '=', false) })
  .columns({ select: ['id', 'org_id', 'body'] })
rls.table('billing.events').isolateBy('org_id', 'orgId')
rls.table('countries').unprotected()

/** Every row of every table and sequence, as a superuser reads it. */
async function contents(adminUrl: string, names?: readonly string[]) {
  const relations = await queryUrl(
    adminUrl,
    `select oid::regclass::text as name, relkind = 'S' as sequence from pg_class
     where relkind in ('r', 'p', 'S') and relnamespace::regnamespace::text in ('public', 'billing')`,
  )
  const found: Record<string, string[]> = {}
  for (const { name, sequence } of relations.filter(({ name }) => names?.includes(name) ?? true)) {
    const row = sequence ? '(last_value, is_called)' : 't'
    found[name] = (await queryUrl(adminUrl, `select ${row}::text as row from ${name} t order by 1`)).map(
      (r) => r.row,
    )
  }
  return found
}

describe('the rows of forced tables, for an owner that is no superuser', function () {
  this.timeout(180_000)
  let first: EmbeddedServer
  let second: EmbeddedServer
  let source: ScratchDatabase
  let folder: string
  let owner: string

  const run = (program: string, ...args: string[]) => promisify(execFile)(join(first.bin, program), args)
  async function dump(...options: string[]) {
    const file = join(tempFolder(), 'dump')
    await run('pg_dump', '--format=custom', `--file=${file}`, ...options, source.url)
    return file
  }

  /** Restores into a new database of the second server, as an owner of the same name. */
  async function restore(name: string, file: string, ...options: string[]) {
    await queryUrl(second.url, `create database ${name} owner ${owner}`)
    const [url, adminUrl] = [owner, 'postgres'].map(
      (user) => `postgres://${user}@127.0.0.1:${second.port}/${name}`,
    ) as [string, string]
    await queryUrl(adminUrl, `alter schema public owner to ${owner}`)
    await run('pg_restore', '--single-transaction', `--dbname=${url}`, ...options, file)
    return { url, adminUrl }
  }

  before(async () => {
    first = await startEmbeddedServer({ settings: { wal_level: 'logical' } })
    if (!existsSync(join(first.bin, 'pg_dump')))
      throw new Error(
        `${first.bin} has no pg_dump. Install micromamba, or set POSTGRES_BIN to a full PostgreSQL.`,
      )
    second = await startEmbeddedServer({ settings: { wal_retrieve_retry_interval: '200ms' } })
    source = await scratchDatabase('owner', first.url)
    owner = source.role('owner')
    await source.query(TABLES)
    folder = await migrateTo(source, rls)
    await source.query('create table billing.later (id serial); insert into billing.later default values')

    await queryUrl(second.url, `create role ${owner} login createrole`)
    await queryUrl(
      `postgres://${owner}@127.0.0.1:${second.port}/postgres`,
      'create role app_user; create role app_admin; create role backup; grant app_user, app_admin, backup to current_user',
    )
  })
  after(async () => {
    await second?.stop()
    await source?.drop()
    await first?.stop()
  })

  it('stop the owner’s pg_dump, and are missing from it with --enable-row-security', async () => {
    expect((await rejection(dump())).message).to.include('would be affected by row-level security')
    const { adminUrl } = await restore('empty', await dump('--enable-row-security'))
    expect(await contents(adminUrl, ['notes', 'countries'])).to.eql({
      notes: [],
      countries: ['(NO)', '(PE)'],
    })
  })

  it('all reach a second server through a reader’s pg_dump, and are as protected there', async () => {
    const { url, adminUrl } = await restore('whole', await dump('--role=backup', '--enable-row-security'))
    const rows = await contents(source.adminUrl)
    expect(rows.notes).to.have.length(500)
    expect(rows).to.include.keys(
      'kysely_migration',
      'jobs',
      'notes_id_seq',
      'billing.events_rest',
      'billing.later',
    )
    expect(await contents(adminUrl)).to.eql(rows)

    const db = source.kysely(url)
    expect(await check({ db, rls })).to.eql([])
    expect((await migrate({ db, rls, folder })).executed).to.eql([])
    expect(
      await queryUrl(url, 'set role app_user; set rls.org_id = 2; select distinct org_id from notes'),
    ).to.eql([{ org_id: 2 }])
    expect(await queryUrl(url, 'table notes')).to.eql([])
  })

  it('are missing from the owner’s materialized view, and cannot be copied in by the bypass role', async () => {
    expect(await source.query('begin; create materialized view lost as table notes; table lost')).to.eql([])
    expect((await rejection(source.query('set role app_admin; copy notes from stdin'))).message).to.include(
      'COPY FROM not supported with row-level security',
    )
  })

  it('fill a materialized view of the bypass role again, if pg_restore too has --enable-row-security', async () => {
    await source.query(TOTALS)
    const file = await dump('--role=backup', '--enable-row-security')
    await source.query('drop schema reports cascade')
    expect((await rejection(restore('unrefreshed', file))).message).to.include(
      'would be affected by row-level security',
    )
    const { url, adminUrl } = await restore('refreshed', file, '--enable-row-security')
    expect(await queryUrl(url, 'select sum(count)::int from reports.totals')).to.eql([{ sum: 500 }])
    expect(await contents(adminUrl)).to.eql(await contents(source.adminUrl))
  })

  describe('with logical replication', () => {
    let schema: string
    before(async () => {
      schema = await dump('--schema-only')
      await source.admin('create role replicator login replication in role backup')
      await source.query(`create publication app for table ${PROTECTED}`)
    })

    async function subscribe(name: string, connection: string, options = '') {
      const { adminUrl } = await restore(name, schema, '--no-publications')
      await queryUrl(
        adminUrl,
        `create subscription ${name}
         connection 'host=127.0.0.1 port=${first.port} dbname=${source.name} user=replicator ${connection}'
         publication app ${options}`,
      )
      return adminUrl
    }
    async function until(condition: () => Promise<boolean>) {
      for (let tries = 0; tries < 600 && !(await condition()); tries++) await sleep(100)
    }
    const copied = (url: string) =>
      until(
        async () =>
          (await queryUrl(url, "select from pg_subscription_rel where srsubstate not in ('r', 's')"))
            .length === 0,
      )
    // From 16 a change is applied as the table's owner, whom FORCE binds.
    const asSubscriber = () => (source.version >= 16 ? 'with (run_as_owner = true)' : '')

    it('all reach a subscriber that connects as a reader, and so do later changes', async () => {
      const url = await subscribe('reader', "options=''-c role=backup''", asSubscriber())
      await copied(url)
      expect(await contents(url, PROTECTED)).to.eql(await contents(source.adminUrl, PROTECTED))

      await source.query(`set role app_admin;
        insert into notes (org_id, body) values (3, 'new'); update notes set body = 'changed' where org_id = 4;
        delete from billing.events where org_id = 1`)
      await until(async () => (await queryUrl(url, "select from notes where body = 'new'")).length > 0)
      const rows = await contents(source.adminUrl, PROTECTED)
      expect(rows.notes).to.have.length(501)
      expect(await contents(url, PROTECTED)).to.eql(rows)
      await queryUrl(url, 'drop subscription reader')
    })

    it('are missing from the first copy of a login that only inherits from a reader', async () => {
      const url = await subscribe('member', '', asSubscriber())
      await copied(url)
      expect(
        await queryUrl(url, "select from pg_subscription_rel where srsubstate in ('r', 's')"),
      ).to.have.length(3)
      expect(await contents(url, ['notes'])).to.eql({ notes: [] })
      await queryUrl(url, 'drop subscription member')
    })

    it('are refused by a subscriber that applies them as the owner of forced tables', async function () {
      if (source.version < 16) skip(this, 'PostgreSQL 16 began to apply changes as the table’s owner')
      const url = await subscribe('forced', "options=''-c role=backup''", 'with (disable_on_error = true)')
      await until(
        async () => (await queryUrl(url, 'select from pg_subscription where subenabled')).length === 0,
      )
      expect(readFileSync(join(second.dataDirectory, '../log'), 'utf8')).to.include(
        'cannot replicate into relation with row-level security enabled',
      )
      await queryUrl(url, 'drop subscription forced')
    })
  })
})
