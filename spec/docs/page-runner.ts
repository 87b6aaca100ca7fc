import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { delimiter } from 'node:path'
import { fileURLToPath } from 'node:url'
import pg from 'pg'
import { startEmbeddedServer } from '../../scripts/embedded-server.js'
import { onExit } from '../../scripts/on-exit.js'
import { queryUrl } from '../support/scratch-database.js'
import type { Plan } from './plan-page.js'
import type { Workspace } from './workspace.js'

export const PAGE_TIMEOUT = 240_000

/** Drops every database and role that initdb did not make. */
async function empty(url: string) {
  const added = async (name: string, catalog: string) =>
    (await queryUrl(url, `select ${name} as name from ${catalog} where oid >= 16384 order by oid desc`)).map(
      (row) => pg.escapeIdentifier(row.name),
    )
  for (const name of await added('datname', 'pg_database')) {
    await queryUrl(url, `drop database ${name} with (force)`)
  }
  // Newest first: from 16 a role cannot go before the roles whose memberships it granted.
  for (const name of await added('rolname', 'pg_roles')) {
    await queryUrl(url, `drop owned by ${name}; drop role ${name}`)
  }
}

/**
 * Runs pages on a server of their own, also when TEST_DATABASE_URL is set: they create roles under plain
 * names such as `app_user`, and roles belong to the whole cluster.
 */
export async function startPageRunner(workspace: Workspace) {
  const server = await startEmbeddedServer()
  const [{ server_version }] = await queryUrl(server.url, 'show server_version')

  async function run(plan: Plan) {
    await empty(server.url)
    const login = plan.asOwner ? 'shop' : 'postgres'
    if (plan.asOwner) await queryUrl(server.url, 'create role shop login createrole')
    await queryUrl(server.url, `create database app owner ${login}`)
    const url = Object.assign(new URL('/app', server.url), { username: login }).href
    const urlNames = JSON.stringify(plan.steps).match(/\b[A-Z][A-Z_]*_URL\b/g) ?? []
    const env = {
      ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(PG|TSX_)/.test(name))),
      ...Object.fromEntries(['DATABASE_URL', ...urlNames].map((name) => [name, url])),
      PGHOST: '127.0.0.1',
      PGPORT: `${server.port}`,
      PGUSER: login,
      PGDATABASE: 'app',
      PORT: '0',
      NO_COLOR: '1',
      PATH: [workspace.bin, server.bin, process.env.PATH].join(delimiter),
    }
    const script = fileURLToPath(new URL('follow-steps.ts', import.meta.url))
    // In a process group of its own, so that whatever the page starts ends with it.
    const child = spawn(process.execPath, ['--import=tsx', script], {
      cwd: workspace.project(),
      env,
      detached: true,
    })
    const end = onExit(() => {
      try {
        process.kill(-child.pid!, 'SIGKILL')
      } catch {}
    })
    const timer = setTimeout(end, PAGE_TIMEOUT - 5000)
    let printed = ''
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding('utf8').on('data', (text) => {
        printed += text
      })
    }
    child.on('exit', end).stdin.end(JSON.stringify(plan.steps))
    const [exitCode, signal] = await once(child, 'close')
    clearTimeout(timer)

    if (exitCode !== 0)
      throw new Error(`The page ${signal ? 'did not end' : 'failed'}. It printed:\n${printed}`)
    const missing = plan.output.filter((line) => !printed.includes(line))
    if (missing.length > 0)
      throw new Error(`The page did not print:\n${missing.join('\n')}\n\nIt printed:\n${printed}`)
    return printed
  }

  return { version: Number.parseInt(server_version, 10), run, stop: server.stop }
}
