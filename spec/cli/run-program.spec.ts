import { spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect } from 'chai'
import { runCli } from '../support/run-cli.js'
import { scratchProject } from '../support/scratch-project.js'
import { serverUrl } from '../support/server.js'

const COMMANDS = ['init', 'generate', 'migrate', 'check', 'import', 'audit', 'explain', 'verify', 'report']
const CONFIG =
  "import { createRls } from 'kysely-rls'\nexport default { rls: createRls(), folder: 'migrations' }\n"

describe('the kysely-rls command', () => {
  const { cwd } = scratchProject({ 'rls.config.ts': CONFIG })

  for (const command of COMMANDS) {
    it(`has help with an example for ${command}`, async () => {
      const { code, stdout } = await runCli([command, '--help'])
      expect(code).to.equal(0)
      expect(stdout).to.match(new RegExp(`Examples?:\\n +kysely-rls ${command}`))
    })
  }

  it("prints the package's version", async () => {
    const { version } = JSON.parse(readFileSync('package.json', 'utf8'))
    expect(await runCli(['--version'])).to.eql({ code: 0, stdout: `${version}\n`, stderr: '' })
  })

  it('exits with 2 on a mistake of usage, since 1 means findings', async () => {
    for (const argv of [
      [],
      ['migrat'],
      ['migrate', 'sideways'],
      ['generate', '--dry'],
      ['migrate', '--format', 'xml'],
    ]) {
      const { code, stdout, stderr } = await runCli(argv, { cwd })
      expect([code, stdout, stderr !== ''], `${argv}`).to.eql([2, '', true])
    }
  })

  async function failure(argv: string[], env = {}) {
    const { code, stdout, stderr } = await runCli(['migrate', 'status', ...argv], { cwd, env })
    expect([code, stdout]).to.eql([2, ''])
    expect(stderr).to.match(/^error.*\n$/)
    expect(stderr).not.to.match(/hunter|two/)
    return stderr
  }

  it('takes no database for granted', async () => {
    expect(await failure([])).to.include('--url or DATABASE_URL')
    expect(await failure([], { DATABASE_URL: ' ' })).to.include('--url or DATABASE_URL')
    expect(await failure(['--url', ''], { DATABASE_URL: await serverUrl() })).to.include(
      '--url must have the form',
    )
    for (const url of ['postgres://', 'postgres:///app', 'postgres://me:hunter@/app']) {
      expect(await failure(['--url', url])).to.include('--url names no host')
    }
  })

  it('names what is wrong with a URL, and never its password', async () => {
    const { host } = new URL(await serverUrl())
    const urls = {
      [`mysql://me:hunter@${host}/app`]: 'must have the form',
      [`me:hunter@${host}/app`]: 'must have the form',
      'password=hunter dbname=app': 'must have the form',
      [`postgres://${host}/hunter@${host}/app`]: 'percent-encoded',
      [`postgres://${host}#hunter@${host}/app`]: 'percent-encoded',
      [`postgres://${host}?hunter=two@${host}/app`]: 'percent-encoded',
      [`postgres://nobody_here:hunter%20two@${host}/app`]: `Could not connect to ${host}/app: `,
      [`postgres://nobody_here@${host}/app?password=hunter`]: '"nobody_here"',
    }
    for (const [DATABASE_URL, cause] of Object.entries(urls))
      expect(await failure([], { DATABASE_URL })).to.include(cause)
  })

  it('hides the password of a URL that lands in the wrong place', async () => {
    for (const url of ['postgres://me:hunter two@db/app', 'postgres://db/app?password=hunter']) {
      for (const argv of [
        [url],
        ['migrate', url],
        ['migrate', `--uri=${url}`],
        ['migrate', '--config', url],
      ]) {
        const { stderr } = await runCli(argv, { cwd })
        expect(stderr)
          .to.include('***')
          .and.not.match(/hunter|two/)
      }
    }
  })

  it('gives up on a server that never answers', async () => {
    const silent = createServer((socket) => socket.resume()).listen(0, '127.0.0.1')
    await once(silent, 'listening')
    const url = `postgres://me:hunter@127.0.0.1:${(silent.address() as AddressInfo).port}/app?connect_timeout=0.1`
    expect(await failure(['--url', url]).finally(() => silent.close())).to.match(
      /RLS_CONNECTION_FAILED.*timeout/,
    )
  })

  describe('as a process', () => {
    const run = (source: string) => {
      const config = join(scratchProject({ 'rls.config.ts': CONFIG + source }).cwd, 'rls.config.ts')
      const argv = ['--import', 'tsx', 'lib/cli/bin.ts', 'generate', '--check', '--config', config]
      return spawnSync(process.execPath, argv, { encoding: 'utf8', timeout: 50_000 })
    }

    it('asks for pg where it is not installed', async () => {
      const project = scratchProject({
        'rls.config.ts': CONFIG,
        'hide.mjs':
          "export const resolve = (name, from, next) => next(name === 'pg' ? 'pg-is-absent' : name, from)",
        'register.mjs': "import { register } from 'node:module'\nregister('./hide.mjs', import.meta.url)",
      })
      const hooks = ['--import', 'tsx', '--import', pathToFileURL(join(project.cwd, 'register.mjs')).href]
      const command = ['migrate', 'status', '--config', project.cwd, '--url', await serverUrl()]
      const { status, stderr } = spawnSync(process.execPath, [...hooks, 'lib/cli/bin.ts', ...command], {
        encoding: 'utf8',
      })
      expect(status).to.equal(2)
      expect(stderr).to.include('run `npm install pg`')
    })

    it('ends though the config keeps a timer running', () => {
      expect(run('setInterval(() => {}, 1000)')).to.include({ status: 0, stderr: '' })
    })

    it("reports an error from the config's timer as one line", () => {
      const { status, stderr } = run(
        "await new Promise(() => setTimeout(() => { throw new Error('No postgres://me:hunter@db') }))",
      )
      expect([status, stderr]).to.eql([2, 'error: No postgres://me:***@db\n'])
    })
  })
})
