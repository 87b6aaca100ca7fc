import { execFileSync, spawnSync } from 'node:child_process'
import { appendFileSync, chownSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { onExit } from './on-exit.js'
import { findPostgres, type PostgresBinaries, unprivileged } from './postgres-binaries.js'

export interface EmbeddedServer extends PostgresBinaries {
  /** A superuser's URL. Every login is trusted, and only loopback is served. */
  readonly url: string
  readonly port: number
  readonly dataDirectory: string
  stop(): Promise<void>
}

export interface EmbeddedServerOptions {
  /** Lines for postgresql.conf. */
  readonly settings?: Readonly<Record<string, string>>
  /** Fills the data directory in place of initdb, as a replica needs. */
  readonly seed?: (dataDirectory: string) => void | Promise<void>
}

export { unprivileged }

let binaries: PostgresBinaries | undefined

export function freePort(): Promise<number> {
  return new Promise((resolve, reject) => {
    const probe = createServer().once('error', reject)
    probe.listen(0, '127.0.0.1', () => {
      const { port } = probe.address() as AddressInfo
      probe.close(() => resolve(port))
    })
  })
}

/** Starts a real, throwaway PostgreSQL. It is removed by `stop()`, at exit and on Ctrl-C. */
export async function startEmbeddedServer(options: EmbeddedServerOptions = {}): Promise<EmbeddedServer> {
  binaries ??= findPostgres()
  const { bin } = binaries
  const port = await freePort()
  const scratch = mkdtempSync(join(tmpdir(), 'kysely-rls-pg-'))
  const dataDirectory = join(scratch, 'data')
  const log = join(scratch, 'log')
  const asServer = { ...unprivileged, cwd: scratch }
  const stop = onExit(() => {
    spawnSync(join(bin, 'pg_ctl'), ['stop', '-D', dataDirectory, '-m', 'immediate'], asServer)
    rmSync(scratch, { recursive: true, force: true })
  })

  if (unprivileged.uid) chownSync(scratch, unprivileged.uid, unprivileged.uid)
  if (options.seed) {
    await options.seed(dataDirectory)
    if (unprivileged.uid) execFileSync('chown', ['-R', `${unprivileged.uid}`, dataDirectory])
  } else {
    const flags = ['-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync']
    execFileSync(join(bin, 'initdb'), ['-D', dataDirectory, ...flags], asServer)
  }

  const settings = {
    port: `${port}`,
    listen_addresses: '127.0.0.1',
    unix_socket_directories: '',
    fsync: 'off',
    ...options.settings,
  }
  const lines = Object.entries(settings).map(([name, value]) => `${name} = '${value}'\n`)
  appendFileSync(join(dataDirectory, 'postgresql.conf'), lines.join(''))
  const started = spawnSync(join(bin, 'pg_ctl'), ['start', '-w', '-D', dataDirectory, '-l', log], {
    ...asServer,
    stdio: 'ignore',
  })
  if (started.status !== 0) throw new Error(`PostgreSQL did not start:\n${readFileSync(log, 'utf8')}`)

  return { ...binaries, url: `postgres://postgres@127.0.0.1:${port}/postgres`, port, dataDirectory, stop }
}
