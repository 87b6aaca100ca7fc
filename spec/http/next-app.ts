import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync } from 'node:fs'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { buildSync } from 'esbuild'
import { ROOT } from '../../scripts/checkout.js'
import { onExit } from '../../scripts/on-exit.js'
import { writeFile } from '../docs/workspace.js'
import { watchedNetwork } from '../support/watched-network.js'

const CONFIG = {
  turbopack: { root: ROOT },
  agentRules: false,
  // `agentUpgrade` would look up security advisories.
  experimental: { agentUpgrade: false, cpus: 1 },
}

const COMPILER_OPTIONS = {
  target: 'es2023',
  lib: ['es2023', 'esnext.disposable', 'dom'],
  module: 'esnext',
  moduleResolution: 'bundler',
  types: ['node'],
  strict: true,
  skipLibCheck: true,
  paths: { '@/*': ['./*'] },
}

/** Puts the package into a project as JavaScript, a module for each source file, as it is published. */
function installPackage(project: string) {
  const folder = join(project, 'node_modules/kysely-rls')
  const sources = readdirSync(join(ROOT, 'lib'), { recursive: true, encoding: 'utf8' })
  const entryPoints = sources.filter((file) => file.endsWith('.ts')).map((file) => join(ROOT, 'lib', file))
  buildSync({ entryPoints, outdir: join(folder, 'dist'), format: 'esm', target: 'es2023' })
  symlinkSync(join(ROOT, 'lib'), join(folder, 'lib'), 'junction')
  const exports = { types: './lib/index.ts', default: './dist/index.js' }
  writeFile(join(folder, 'package.json'), JSON.stringify({ name: 'kysely-rls', type: 'module', exports }))
}

/** Waits for a server to catch up. `failure` says what it did instead. */
export async function until<T>(attempt: () => T, failure: () => string): Promise<Awaited<T>> {
  for (const deadline = Date.now() + 120_000; Date.now() < deadline; await sleep(100)) {
    const result = await attempt()
    if (result) return result
  }
  throw new Error(failure())
}

/** A Next.js project. It is inside the checkout, since Turbopack follows no link that leaves its root. */
export async function nextApp(files: Record<string, string>, variables: Record<string, string>) {
  mkdirSync(join(ROOT, '.scratch'), { recursive: true })
  const cwd = mkdtempSync(join(ROOT, '.scratch/next-'))
  const removeFolder = onExit(() => rmSync(cwd, { recursive: true, force: true, maxRetries: 3 }))
  const write = (file: string, text: string) => writeFile(join(cwd, file), text)
  installPackage(cwd)
  write('package.json', '{ "private": true }')
  write('next.config.mjs', `export default ${JSON.stringify(CONFIG)}`)
  write('tsconfig.json', JSON.stringify({ compilerOptions: COMPILER_OPTIONS }))
  for (const [file, text] of Object.entries(files)) write(file, text)

  // Next.js asks npm's registry for its latest version, and for its compiler if that is not installed.
  const registryRequests: unknown[] = []
  const registry = createServer((request, response) => {
    registryRequests.push(request.url)
    response.writeHead(404).end()
  })
  await once(registry.listen(0, '127.0.0.1'), 'listening')
  const network = watchedNetwork()
  const env = {
    ...network.env,
    ...variables,
    NEXT_TELEMETRY_DISABLED: '1',
    NEXT_IGNORE_INCORRECT_LOCKFILE: '1',
    npm_config_registry: `http://127.0.0.1:${(registry.address() as AddressInfo).port}`,
  }
  const stops: (() => Promise<void>)[] = []

  function next(...args: string[]) {
    const bin = join(ROOT, 'node_modules/next/dist/bin/next')
    // In a process group of its own, so that its workers end with it.
    const child = spawn(process.execPath, [bin, ...args], { cwd, env, detached: true })
    const closed = once(child, 'close')
    let printed = ''
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding('utf8').on('data', (text) => {
        printed += text
      })
    }
    const stop = onExit(() => {
      try {
        process.kill(-child.pid!, 'SIGKILL')
      } catch {}
      return closed
    })
    child.on('exit', stop)
    stops.push(stop)
    return { child, closed, stop, printed: () => printed }
  }

  return {
    write,
    registryRequests,
    addresses: network.addresses,
    async build() {
      const { closed, printed } = next('build')
      const [exitCode] = await closed
      if (exitCode !== 0) throw new Error(`next build failed:\n${printed()}`)
    },
    async serve(command: 'start' | 'dev') {
      const { child, printed, stop } = next(command, '--hostname', '127.0.0.1', '--port', '0')
      await until(() => child.exitCode !== null || printed().includes('Ready in'), printed)
      const origin = printed().match(/http:\/\/127\.0\.0\.1:\d+/)?.[0]
      if (!origin || child.exitCode !== null) throw new Error(`next ${command} failed:\n${printed()}`)
      return { origin, printed, stop }
    },
    async remove() {
      for (const stop of stops) await stop()
      registry.close()
      await removeFolder()
    },
  }
}
