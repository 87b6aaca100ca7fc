import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { cpSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import ts from 'typescript'
import { ROOT } from '../../scripts/checkout.js'
import { startEmbeddedServer } from '../../scripts/embedded-server.js'
import { runCommand } from '../../scripts/run-command.js'
import { COMPILER_OPTIONS, createWorkspace } from '../docs/workspace.js'
import { runCli } from '../support/run-cli.js'
import { scratchDatabase } from '../support/scratch-database.js'
import { skip } from '../support/skip.js'
import { entrySources, listCommands, listTypes } from './list-surface.js'

/** Release 0d37bf0 wrote or ran every file here. If a spec below fails, mend lib/ and never these files. */
const RELEASE = join(ROOT, 'spec/compatibility/0d37bf0')
const CHECKSUM = '684d26bf73027fc2b2cb8e2988e1e20a877b725125c1fbee2d191d134f3d3b70'

const read = (file: string) => readFileSync(join(RELEASE, file), 'utf8')
const lines = (file: string) => read(file).trimEnd().split('\n')
const filesIn = (folder: string) =>
  (readdirSync(folder, { recursive: true }) as string[])
    .filter((file) => statSync(join(folder, file)).isFile())
    .sort()

/** A dump without psql's own commands, and without the superuser that every server has. */
const dump = (file: string) => read(file).replace(/^(\\.*|CREATE ROLE postgres;)$/gm, '')

describe('a project of release 0d37bf0', () => {
  let server, workspace
  const opened: { drop(): Promise<void> }[] = []

  function copy(name: string) {
    const cwd = workspace.project()
    cpSync(join(RELEASE, name), cwd, { recursive: true })
    return cwd
  }

  /** A copy of a project, with the database that the release left in `dumped`, or else an empty one. */
  async function open(name: string, dumped?: string) {
    const cwd = copy(name)
    const database = await scratchDatabase('superuser', server.url)
    if (dumped) await database.admin(dump(`${dumped}/database.sql`))
    async function run(args: string | string[], exit = 0) {
      const argv = typeof args === 'string' ? args.split(' ') : args
      const { code, stdout, stderr } = await runCli(argv, { cwd, env: { DATABASE_URL: database.url } })
      expect(code, `kysely-rls ${argv.join(' ')}\n${stdout}${stderr}`).to.equal(exit)
      return stdout
    }
    const json = async (args: string) => JSON.parse(await run(`${args} --format json`))
    opened.push(database)
    return { cwd, database, run, json }
  }

  // The migrations name their roles, and roles belong to the whole server.
  before(async () => {
    workspace = createWorkspace()
    server = await startEmbeddedServer()
    const { database } = await open('roles')
    await database.admin(dump('roles.sql'))
  })

  after(async () => {
    for (const database of opened) await database.drop()
    await server?.stop()
    await workspace?.remove()
  })

  it('is as the release wrote it', () => {
    const hash = createHash('sha256')
    for (const file of filesIn(RELEASE)) hash.update(`${file}\0${read(file)}\0`)
    expect(hash.digest('hex'), 'Restore spec/compatibility/0d37bf0 from git').to.equal(CHECKSUM)
  })

  for (const [name, dumped] of [
    ['roles', 'roles'],
    ['setting', 'setting'],
    ['imported', 'roles'],
  ]) {
    describe(`in ${name}/`, () => {
      before(function () {
        if (name === 'setting' && Number.parseInt(server.version, 10) < 15)
          skip(this, 'its view needs PostgreSQL 15')
      })

      it('has nothing to generate, and keeps its files as they are', async () => {
        const { cwd, run } = await open(name)
        await run('generate --check')
        await run('generate')
        const [now, then] = [cwd, join(RELEASE, name)].map((project) =>
          filesIn(join(project, 'migrations')).map((file) => [
            file,
            readFileSync(join(project, 'migrations', file), 'utf8'),
          ]),
        )
        expect(now).to.deep.equal(then)
      })

      it('matches the database that the release migrated, until a policy is changed', async () => {
        const { database, run, json } = await open(name, dumped)
        await run(name === 'imported' ? 'migrate' : 'migrate status --check')
        expect((await json('check')).findings).to.deep.equal([])
        const [{ policy }] = await database.admin(
          `select format('%I on %s', polname, polrelid::regclass) as policy from pg_policy where not polpermissive and polcmd = '*'`,
        )
        await database.admin(`alter policy ${policy} using (true)`)
        await run('check', 1)
      })

      if (name === 'imported') return
      it('protects a table again that a new migration rebuilds', async () => {
        const { cwd, run, json } = await open(name, dumped)
        const table = name === 'roles' ? 'notes' : 'items'
        const rebuild = `create table copy as table ${table}; drop table ${table} cascade; alter table copy rename to ${table}`
        writeFileSync(
          join(cwd, 'migrations/9999_rebuild.ts'),
          `import { sql } from 'kysely'\nexport const up = (db) => sql.raw(${JSON.stringify(rebuild)}).execute(db)`,
        )
        expect((await json('migrate')).restored.map(({ rule }) => rule)).to.include('rls-differs')
        const { findings } = JSON.parse(await run('check --format json --fail-on never'))
        expect(findings.filter(({ object }) => object === `public.${table}`)).to.eql([])
      })

      it('can be squashed, for the release’s database and for a new one', async function () {
        const pgDump = join(server.bin, 'pg_dump')
        if (!existsSync(pgDump)) skip(this, 'this build of PostgreSQL has no pg_dump')
        const [built, old, young] = [await open(name), await open(name, dumped), await open(name)]
        await built.run('migrate')
        execFileSync(pgDump, ['--inserts', '--file', join(built.cwd, 'history.sql'), built.database.url])
        await built.run('squash --dump history.sql')
        await built.run(['migrate', 'status', '--check', '--url', old.database.url])
        await built.run(['migrate', '--url', young.database.url])
        expect((await young.json('check')).findings).to.eql([])
        await young.run('migrate status --check')
      })

      it('migrates an empty database up, and down to nothing', async () => {
        const { database, run, json } = await open(name)
        await run('migrate')
        expect((await json('check')).findings).to.deep.equal([])
        for (const _ of (await json('migrate status')).migrations) await run('migrate down')
        expect(
          await database.admin(`select from pg_policy union all select from pg_class where relrowsecurity`),
        ).to.be.empty
      })
    })
  }

  it('matches its audit baseline, and has no new error or warning', async () => {
    const { json } = await open('roles', 'roles')
    const { findings, baselined, resolved } = await json('audit --fail-on never')
    expect(findings.filter(({ severity }) => severity !== 'info')).to.deep.equal([])
    expect(resolved).to.deep.equal([])
    expect(baselined).to.have.length(JSON.parse(read('roles/rls.baseline.json')).findings.length)
  })

  it('goes down by its undo record, which keeps an earlier grant and default', async () => {
    const found = async (prepare: string) => {
      const { database, run } = await open('roles', 'roles')
      await database.admin(prepare)
      await run('migrate down')
      return database.admin(
        `select has_table_privilege('release_user', 'billing.invoices', 'select') as reads,
           has_table_privilege('release_user', 'billing.invoices', 'insert') as inserts,
           (select pg_get_expr(adbin, adrelid) from pg_attrdef where adrelid = 'billing.invoices'::regclass) as default,
           exists (select from pg_proc where proname like 'kysely_rls_undo%') as record`,
      )
    }
    expect(await found('select')).to.deep.equal([
      { reads: true, inserts: false, default: '0', record: false },
    ])
    expect(await found('drop function kysely_rls_undo_6b5fa8e9fb38')).to.deep.equal([
      { reads: false, inserts: false, default: null, record: false },
    ])
  })

  it('runs its program', async () => {
    const { cwd, database } = await open('roles', 'roles')
    const env = { DATABASE_URL: database.url }
    expect(await runCommand(`'${workspace.bin}/tsx' program.ts`, { cwd, env })).to.equal(
      'The program works\n',
    )
  })

  it('runs its command lines, each to the same exit code', async () => {
    const { database, run } = await open('roles', 'roles')
    for (const { args, exit } of JSON.parse(read('roles/commands.json'))) {
      await run(
        args.map((arg) => arg.replace('$URL', database.url)),
        exit,
      )
    }
  })

  it('finds every command, flag, choice and audit rule of the release', async () => {
    const today = new Set(await listCommands(async (args) => (await runCli(args)).stdout))
    expect(lines('commands.txt').filter((line) => !today.has(line))).to.deep.equal([])
  })

  describe('under the compiler', function () {
    this.timeout(180_000)
    let program: ts.Program
    let own: string[]

    before(() => {
      own = ['roles', 'setting', 'imported'].map(copy).flatMap((cwd) =>
        filesIn(cwd)
          .filter((file) => file.endsWith('.ts'))
          .map((file) => join(cwd, file)),
      )
      const { options } = ts.convertCompilerOptionsFromJson(COMPILER_OPTIONS, ROOT)
      program = ts.createProgram([...own, ...entrySources(ROOT).map(([, file]) => file)], {
        ...options,
        typeRoots: [join(ROOT, 'node_modules/@types')],
      })
    })

    after(() => {
      program = undefined!
    })

    it('has no type error', () => {
      const errors = own.flatMap((file) => program.getSemanticDiagnostics(program.getSourceFile(file)))
      expect(ts.formatDiagnostics(errors, ts.createCompilerHost({}))).to.equal('')
    })

    it('finds every export, member, option and error code of the release', () => {
      const released = lines('types.txt')
      const today = new Set(listTypes(program, ROOT, released))
      expect(released.filter((line) => !today.has(line))).to.deep.equal([])
    })
  })
})
