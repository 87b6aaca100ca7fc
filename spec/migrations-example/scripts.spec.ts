import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { chmod } from 'node:fs/promises'
import { expect } from 'chai'
import { type EmbeddedServer, startEmbeddedServer } from '../../scripts/embedded-server.js'
import { until } from '../http/sockets.js'
import { queryUrl } from '../support/scratch-database.js'
import { scratchProject } from '../support/scratch-project.js'

function start(script: string, env: Record<string, string>) {
  const child = spawn(process.execPath, ['--import', 'tsx', `migrations-example/${script}.ts`], {
    env: { ...process.env, DATABASE_URL: '', PORT: '0', ...env },
  })
  const run = { child, output: '', ended: false, code: once(child, 'close').then(([code]) => code) }
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (run.output += chunk))
  child.on('close', () => (run.ended = true))
  return run
}

describe("migrations-example's scripts", () => {
  // What is left behind can be told only in a cluster that nothing else uses.
  let cluster: EmbeddedServer
  let untouched: unknown
  const contents = () =>
    queryUrl(cluster.url, 'select datname from pg_database union all select rolname from pg_roles order by 1')
  const as = (login: string) => ({ DATABASE_URL: cluster.url.replace('postgres@', `${login}:hunter2@`) })

  before(async () => {
    cluster = await startEmbeddedServer()
    await queryUrl(cluster.url, 'create role managed login createdb createrole; create role plain login')
    untouched = await contents()
  })
  after(() => cluster.stop())

  it('shows what each tenant can and cannot do on an embedded server, and removes it', async () => {
    const { cwd } = scratchProject()
    await chmod(cwd, 0o755)
    const demo = start('demo', { TMPDIR: cwd })
    expect(await demo.code, demo.output).to.equal(0)
    expect(demo.output)
      .to.match(/Acme's member +Merger, Website\n/)
      .and.match(/Globex's admin +Manual, Reactor\n/)
      .and.match(/forgot the context +throws RLS_CONTEXT_MISSING/)
      .and.match(/rls\.bypass\(\) +Manual, Merger, Reactor, Website/)
      .and.match(/adds a project to Globex +refused by a policy/)
      .and.match(/makes themselves an owner +refused by a policy/)
      .and.match(/joins Globex +has no invitation\n +joins Acme +is now a member/)
      .and.match(/REFUSED: insert on public\.comments.*7 tables: 7 hold, 0 leak/s)
    expect(readdirSync(cwd).filter((name) => name.startsWith('kysely-rls'))).to.eql([])
  })

  it('runs for a login that is no superuser, with the bypass, and leaves nothing', async () => {
    const demo = start('demo', as('managed'))
    expect(await demo.code, demo.output).to.equal(0)
    expect(demo.output).to.match(
      /0012_policies.*rls\.bypass\(\) +Manual, Merger, Reactor, Website.*7 tables: 7 hold, 0 leak/s,
    )
    expect(await contents()).to.eql(untouched)
  })

  it('tells a login that can create nothing what it lacks', async () => {
    const demo = start('demo', as('plain'))
    expect(await demo.code).to.equal(2)
    expect(demo.output).to.include('CREATEDB and CREATEROLE').and.not.include('hunter2')
  })

  it('serves the app with the tokens that it prints, and leaves nothing after Ctrl-C', async () => {
    const serve = start('serve', as('postgres'))
    try {
      await until(() => serve.ended || serve.output.includes('Serving at'))
      const [, token, url] =
        /^GLOBEX_ADMIN=(\S+).*?curl (\S+)/ms.exec(serve.output) ?? expect.fail(serve.output)
      const projects: any = await (await fetch(url, { headers: { authorization: `Bearer ${token}` } })).json()
      expect(projects.map(({ name }) => name)).to.eql(['Manual', 'Reactor'])
    } finally {
      serve.child.kill('SIGINT')
    }
    expect(await serve.code).to.equal(130)
    expect(await contents()).to.eql(untouched)
  })

  it('leaves nothing after Ctrl-C in the middle of setting up', async () => {
    const serve = start('serve', as('postgres'))
    while (!serve.ended && (await contents()).length === (untouched as []).length);
    serve.child.kill('SIGINT')
    await serve.code
    expect(await contents()).to.eql(untouched)
  })
})
