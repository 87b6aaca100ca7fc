// Do generate, check and the type checker cope with a large registry? Usage: npx tsx bench/scale/policies.ts [tables]
import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { Kysely, PostgresDialect } from 'kysely'
import { check, importDatabase, loadConfig } from 'kysely-rls/inspect'
import { generate, migrate } from 'kysely-rls/migration'
import pg from 'pg'
import { startEmbeddedServer } from '../../scripts/embedded-server.js'
import { onExit } from '../../scripts/on-exit.js'

const LARGE = Number(process.argv[2] ?? 1000)
const TYPED = 200
const RUNS = 5
assert(LARGE >= 10 && LARGE % 10 === 0, 'Give a number of tables that is a multiple of 10.')

const root = fileURLToPath(new URL('../..', import.meta.url))
const scratch = mkdtempSync(join(tmpdir(), 'kysely-rls-bench-'))
const removeScratch = onExit(() => rmSync(scratch, { recursive: true, force: true }))
const newFolder = (): string => mkdtempSync(join(scratch, 'folder-'))
const names = (count: number): string[] => Array.from({ length: count }, (_, index) => `table_${index}`)

/** Four policies a table. Each table has a column of its own, so that neither types nor texts repeat. */
function writeProject(tables: number): string {
  const rows = names(tables).map(
    (name) =>
      `  ${name}: { id: Generated<number>; org_id: string; author_id: number; team_id: number; state: string; ${name}_locked: boolean }`,
  )
  const declarations = names(tables).map(
    (name) => `rls
  .table('${name}')
  .isolateBy('org_id', 'orgId', { allow: 'none', default: true })
  .permissive('author', { using: (eb, ctx) => eb('author_id', '=', ctx.userId) })
  .permissive('team', {
    for: 'select',
    using: (eb, ctx) =>
      eb.exists(eb.selectFrom('members').select('members.user_id')
        .whereRef('members.team_id', '=', '${name}.team_id').where('members.user_id', '=', ctx.userId)),
  })
  .restrictive('open', {
    for: 'update',
    using: (eb) => eb.and([eb('${name}_locked', '=', false), eb('state', 'in', ['draft', 'review'])]),
  })`,
  )
  const folder = newFolder()
  writeFileSync(
    join(folder, 'rls.config.ts'),
    `import type { Generated } from 'kysely'
import { createRls } from 'kysely-rls'
interface Database {
  members: { team_id: number; user_id: number }
${rows.join('\n')}
}
const rls = createRls<Database>({ role: 'app_user', bypass: { role: 'app_admin' } })
  .withContext({ orgId: 'uuid', userId: 'integer' })
rls.table('members').unprotected()
${declarations.join('\n')}
export default { rls, folder: 'migrations' }
`,
  )
  return folder
}

/** The median, in milliseconds. `prepare` is not timed. */
async function time(prepare: () => Promise<() => Promise<void>>, runs = RUNS): Promise<number> {
  const taken: number[] = []
  for (let run = 0; run < runs; run++) {
    const work = await prepare()
    const start = performance.now()
    await work()
    taken.push(performance.now() - start)
  }
  return Math.round(taken.sort((a, b) => a - b)[runs >> 1] as number)
}

async function measure(serverUrl: string, tables: number): Promise<Record<string, number>> {
  console.error(`Measuring ${tables} tables`)
  const admin = new pg.Client(serverUrl)
  await admin.connect()
  await admin.query(`create database size_${tables}`)
  await admin.end()
  const pool = new pg.Pool({ connectionString: new URL(`size_${tables}`, serverUrl).href })
  const db = new Kysely<unknown>({ dialect: new PostgresDialect({ pool }) })
  await pool.query('create table members (team_id integer, user_id integer)')
  for (const name of names(tables)) {
    await pool.query(`create table ${name} (id serial primary key, org_id uuid, author_id integer,
      team_id integer, state varchar(20), ${name}_locked boolean)`)
  }

  const cwd = writeProject(tables)
  // A registry compiles once, so each run has a new one.
  const load = () => loadConfig({ cwd })
  const { rls, folder } = await load()
  await generate({ rls, folder })
  await migrate({ db, rls, folder })
  const { rows } = await pool.query('select count(*)::int as count from pg_policy')
  assert.equal(rows[0].count, 4 * tables)

  const checking = (expected: number) => async () => {
    const { rls } = await load()
    return async () => assert.equal((await check({ db, rls })).length, expected)
  }
  const times: Record<string, number> = {
    'load the config': await time(async () => async () => void (await load())),
    generate: await time(async () => {
      const { rls } = await load()
      return async () => assert((await generate({ rls, folder: newFolder() })).written)
    }),
    check: await time(checking(0)),
    import: await time(
      async () => async () =>
        assert.equal((await importDatabase({ db, out: newFolder() })).policies, 4 * tables),
    ),
  }
  for (const name of names(tables)) await pool.query(`alter policy author on ${name} using (true)`)
  times['check, every table drifted'] = await time(checking(tables))
  await db.destroy()
  return times
}

/** Against the package's declarations, as a user's project is checked. */
async function measureTypes(): Promise<number> {
  console.error(`Type-checking ${TYPED} tables`)
  const require = createRequire(import.meta.url)
  const tsc = (...flags: string[]): void => {
    const { status, stdout } = spawnSync(
      process.execPath,
      [require.resolve('typescript/bin/tsc'), ...flags],
      {
        cwd: root,
      },
    )
    assert.equal(status, 0, `${stdout}`)
  }
  const project = writeProject(TYPED)
  const common = ['--strict', '--skipLibCheck', '--target', 'es2023', '--module', 'nodenext']
  tsc('lib/index.ts', ...common, '--declaration', '--emitDeclarationOnly', '--outDir', join(project, 'types'))
  const paths = {
    'kysely-rls': ['./types/index.d.ts'],
    kysely: [fileURLToPath(import.meta.resolve('kysely')).replace(/\.js$/, '.d.ts')],
  }
  writeFileSync(join(project, 'package.json'), '{ "type": "module" }')
  writeFileSync(
    join(project, 'tsconfig.json'),
    JSON.stringify({ compilerOptions: { noEmit: true, types: [], paths }, files: ['rls.config.ts'] }),
  )
  return await time(async () => async () => tsc('--project', project, ...common), 3)
}

const server = await startEmbeddedServer()
const small = await measure(server.url, LARGE / 10)
const large = await measure(server.url, LARGE)
await server.stop()

console.table(
  Object.fromEntries(
    Object.entries(large).map(([step, taken]) => [
      step,
      {
        [`${LARGE / 10} tables, ms`]: small[step],
        [`${LARGE} tables, ms`]: taken,
        ratio: Number((taken / (small[step] as number)).toFixed(1)),
      },
    ]),
  ),
)
console.log(`Type-checking a registry of ${TYPED} tables: ${await measureTypes()} ms`)
await removeScratch()
