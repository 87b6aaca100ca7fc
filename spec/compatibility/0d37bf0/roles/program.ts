// Uses the functions, classes and options of the release, on the database in database.sql.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import express from 'express'
import Fastify from 'fastify'
import { Hono } from 'hono'
import { Kysely, PostgresDialect, sql } from 'kysely'
import { createRls, createSessions, createUserRole, dropUserRole, isRlsRefusal, RlsDialect, RlsError } from 'kysely-rls'
import * as forExpress from 'kysely-rls/express'
import * as forFastify from 'kysely-rls/fastify'
import * as forHono from 'kysely-rls/hono'
import * as inspect from 'kysely-rls/inspect'
import * as migration from 'kysely-rls/migration'
import { accessMatrix, createRlsTester } from 'kysely-rls/testing'
import pg from 'pg'
import Cursor from 'pg-cursor'
import { ACME, type Database, GLOBEX } from './database.js'
import { plugins, rls } from './rls.js'

const pool = () => new pg.Pool({ connectionString: process.env.DATABASE_URL })
const ann = { orgId: ACME, userId: 1, accountId: 1n, region: 'eu' }
const bob = { orgId: GLOBEX, userId: 2, accountId: '2', region: 'eu' }
const titles = async (db: Kysely<Database>) =>
  (await db.selectFrom('notes').select('title').orderBy('id').execute()).map(({ title }) => title)
const withCode = (code: RlsError['code']) => (error: unknown) => error instanceof RlsError && error.code === code

const dialect = new RlsDialect({ pool: pool(), cursor: Cursor, rls })
const db = new Kysely<Database>({ dialect, plugins })
const admin = new Kysely<Database>({ dialect: new PostgresDialect({ pool: pool() }) })

// Scopes
rls.validate()
assert.equal(rls.current(), undefined)
assert.equal(await rls.run(ann, () => rls.current()?.accountId), '1')
assert.deepEqual(await rls.run(ann, () => titles(db)), ['Note 1'])
assert.deepEqual(await rls.run(bob, () => db.transaction().execute(titles)), ['Note 2'])
assert.deepEqual(await rls.run(null, () => titles(db)), [])
assert.deepEqual(await rls.bypass(() => titles(db)), ['Note 1', 'Note 2'])
assert.deepEqual(await titles(new Kysely({ dialect: dialect.withContext(bob), plugins })), ['Note 2'])
assert.deepEqual(await titles(new Kysely({ dialect: dialect.unscoped(), plugins })), ['Note 1', 'Note 2'])
await assert.rejects(titles(db), withCode('RLS_CONTEXT_MISSING'))
await assert.rejects(async () => rls.run({ ...ann, region: 'mars' }, () => titles(db)), withCode('RLS_CONTEXT_INVALID'))
assert.throws(() => createRls({ role: 'none' }).validate(), withCode('RLS_POLICY_INVALID'))
await rls.run(ann, async () => {
  const streamed = []
  for await (const { id } of db.selectFrom('billing.invoices').select('id').stream()) streamed.push(id)
  assert.deepEqual(streamed, [1])
  const added = db.insertInto('notes').values({ authorId: 1, title: 'New' }).returning('orgId')
  assert.deepEqual(await added.execute(), [{ orgId: ACME }])
  await db.deleteFrom('notes').where('title', '=', 'New').execute()
  await assert.rejects(db.insertInto('notes').values({ orgId: GLOBEX, authorId: 1, title: 'No' }).execute(), isRlsRefusal)
})

// The other forms of the dialect
await createUserRole(admin, rls, 'release_user_1')
for (const other of [
  new RlsDialect({ pool: pool(), rls, prepare: true }),
  new RlsDialect({ dialect: new PostgresDialect({ pool: pool() }), rls }),
  new RlsDialect({ pool: pool(), rls, role: ({ userId }) => `release_user_${userId}` }),
]) {
  assert.deepEqual(await titles(new Kysely({ dialect: other.withContext(ann), plugins })), ['Note 1'])
  await other.destroy()
}
await dropUserRole(admin, rls, 'release_user_1')

// Sessions and frameworks
const sessions = createSessions({ dialect, plugins, log: [], getContext: (_request: unknown) => bob })
assert.deepEqual(await titles(await sessions(null)), ['Note 2'])

const server = express()
  .use(forExpress.rlsMiddleware({ rls, getContext: () => ann }))
  .get('/', async (_, response) => void response.json(await titles(db)))
  .use(forExpress.rlsErrorHandler)
  .listen(0, '127.0.0.1')
await once(server, 'listening')
assert.deepEqual(await (await fetch(`http://127.0.0.1:${(server.address() as AddressInfo).port}`)).json(), ['Note 1'])
server.close()

const fastify = Fastify()
await fastify.register(forFastify.rlsPlugin, { rls, getContext: () => ann, hook: 'preHandler' })
fastify.setErrorHandler(forFastify.rlsErrorHandler).get('/', () => titles(db))
assert.deepEqual((await fastify.inject('/')).json(), ['Note 1'])

const hono = new Hono()
  .use(forHono.rlsMiddleware({ sessions }))
  .get('/', async (c) => c.json(await titles(c.var.db)))
  .onError(forHono.rlsErrorHandler)
assert.deepEqual(await (await hono.request('/')).json(), ['Note 2'])

// Testing
const tester = createRlsTester({ db: new Kysely<Database>({ dialect: dialect.unscoped(), plugins }), rls })
await tester.assertVisible(ann, 'notes', { id: 1 })
await tester.assertHidden(bob, 'notes', [{ id: 1 }], { seenBy: ann })
await tester.assertAllowed(ann, 'notes', { command: 'update', key: { id: 1 }, values: { title: 'Other' } })
await tester.assertRefused(bob, 'notes', { command: 'delete', key: { id: 1 } })
assert.equal((await tester.explain(ann, 'notes', { command: 'select', key: { id: 2 } })).verdict, 'refused')
assert.deepEqual(await tester.as(ann, titles), ['Note 1'])
assert.deepEqual(
  await tester.matrix({ ann, anonymous: null }, { tables: ['notes'], maxRows: 100 }),
  await accessMatrix({ db: admin, rls, contexts: { ann, anonymous: null }, tables: ['notes'], maxRows: 100 }),
)

// Inspecting
const config = await inspect.loadConfig({ cwd: process.cwd(), file: 'rls.config.ts' })
const onProgress: inspect.OnProgress = ({ done, total, label }) => assert.ok(done <= total, label)
assert.deepEqual(await inspect.check({ db: admin, rls, onProgress }), [])
const audited = await inspect.audit({ db: admin, rls, roles: ['release_user'], schemas: ['public'], onProgress })
assert.ok(audited.findings.some(({ object, severity }) => object === 'public.exports' && severity === 'error'))
assert.match(JSON.stringify(inspect.toSarif(audited, { file: 'rls.ts' })), /public\.exports/)
await inspect.writeBaseline('new.baseline.json', audited.findings)
const again = await inspect.audit({ db: admin, rls, schemas: ['public'], baseline: 'new.baseline.json' })
assert.deepEqual([again.findings, again.resolved, again.baselined.length], [[], [], audited.findings.length])
const why = await inspect.explain({ db: admin, rls, table: 'notes', context: ann, command: 'select', key: { id: 2 } })
assert.deepEqual([why.verdict, why.reason, why.effect], ['refused', 'policies', 'no-rows'])
assert.match(inspect.formatExplanation(why), /notes/)
const limits = { contexts: { ann, bob }, samplePages: 16, timeoutMs: 30_000, onProgress }
const verified = await inspect.verify({ db: admin, rls, tables: ['orgs'], ...limits })
assert.deepEqual(verified.tables.map(({ table, verdict }) => [table, verdict]), [['public.orgs', 'holds']])
const { html } = await inspect.report({ db: admin, rls, title: 'Review', verify: false, audit: { schemas: ['public'] }, ...limits })
assert.match(html, /Review/)
assert.equal((await inspect.importDatabase({ db: admin, out: 'copy', schemas: ['billing'], role: 'release_user' })).policies, 4)
assert.equal((await inspect.init({ cwd: 'copy/migrations', folder: 'sql', role: 'other_user' })).written.length, 2)

// Migrating
const { folder, migrator, lockTimeout } = config
assert.deepEqual(await migration.generate({ rls, folder, check: true }), { pending: false, written: false, changes: [] })
const draft = await migration.generate({ rls, folder: 'empty', name: 'first', dryRun: true })
assert.match(migration.formatChanges(draft.changes), /public\.notes/)
const status = await migration.migrate({ db: admin, rls, folder, migrator, lockTimeout, action: 'status' })
assert.deepEqual(status.migrations.map(({ status }) => status), ['applied', 'applied', 'applied', 'applied'])
const provider = new migration.RlsMigrationProvider({ rls, folder, generate: false, lockTimeout })
assert.deepEqual(Object.keys(await provider.getMigrations()).sort(), status.migrations.map(({ name }) => name))
await migration.withoutPolicies(admin, ['notes'], (trx) => sql`alter table notes alter title type text`.execute(trx), { lockTimeout })
await migration.enableRls(admin, 'plans', { force: true })
await migration.createPolicy(admin, 'plans', 'mine', {
  as: 'restrictive',
  for: 'select',
  context: { plan: 'text' },
  using: (eb, ctx) => eb('name', '=', ctx.plan),
})
assert.match(inspect.repairSql(await inspect.check({ db: admin, rls })), /drop policy/)
await migration.dropPolicy(admin, { schema: 'public', name: 'plans' }, 'mine')
await migration.disableRls(admin, 'plans')
assert.deepEqual(await inspect.check({ db: admin, rls }), [])

await Promise.all([db.destroy(), admin.destroy()])
console.log('The program works')
