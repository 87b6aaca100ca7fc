import { spawn, spawnSync } from 'node:child_process'
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { freePort, unprivileged } from '../../../scripts/embedded-server.js'
import { onExit } from '../../../scripts/on-exit.js'
import { queryUrl } from '../../support/scratch-database.js'
import { until } from '../faults/ledger.js'

/** Debian installs it outside an ordinary user's PATH. */
export function findPgBouncer() {
  for (const command of ['pgbouncer', '/usr/sbin/pgbouncer']) {
    const version = /PgBouncer (\d+)\.(\d+)/.exec(String(spawnSync(command, ['--version']).stdout))
    if (version) return { command, keepsPrepared: Number(version[1]) > 1 || Number(version[2]) >= 21 }
  }
}

/** A real PgBouncer in transaction mode, in front of the database at `target`. */
export async function startPgBouncer(command: string, target: string, settings: Record<string, unknown>) {
  const url = new URL(target)
  const port = await freePort()
  const folder = mkdtempSync(join(tmpdir(), 'kysely-rls-pgbouncer-'))
  chmodSync(folder, 0o755)
  const password = url.password && `password='${decodeURIComponent(url.password).replaceAll("'", "''")}'`
  const all = {
    listen_addr: '127.0.0.1',
    listen_port: port,
    unix_socket_dir: '',
    auth_type: 'any',
    pool_mode: 'transaction',
    ...settings,
  }
  const lines = [
    '[databases]',
    `${url.pathname.slice(1)} = host=${url.hostname} port=${url.port || 5432} user=${url.username} ${password}`,
    '[pgbouncer]',
    ...Object.entries(all).map(([name, value]) => `${name} = ${value}`),
  ]
  writeFileSync(join(folder, 'pgbouncer.ini'), `${lines.join('\n')}\n`)

  const child = spawn(command, ['pgbouncer.ini'], {
    ...unprivileged,
    cwd: folder,
    stdio: ['ignore', 'ignore', 'pipe'],
  })
  let log = ''
  child.stderr.on('data', (data) => {
    log = (log + data).slice(-2000)
  })
  const stop = onExit(() => {
    child.kill('SIGKILL')
    rmSync(folder, { recursive: true, force: true })
  })

  url.host = `127.0.0.1:${port}`
  await until(() => {
    if (child.exitCode !== null) throw new Error(`PgBouncer did not start:\n${log}`)
    return queryUrl(url.href, 'select').catch(() => false)
  })
  return { url: url.href, stop }
}
