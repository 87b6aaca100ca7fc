import { spawnSync } from 'node:child_process'
import { queryUrl } from './scratch-database.js'
import { serverUrl } from './server.js'
import { skip } from './skip.js'

/** A `before` hook for specs that run pg_dump and psql, which the npm package of PostgreSQL lacks. */
export async function requirePgTools(this: Mocha.Context) {
  const [{ server_version }] = await queryUrl(await serverUrl(), 'show server_version')
  const [, major] =
    /\) (\d+)/.exec(spawnSync('pg_dump', ['--version'], { encoding: 'utf8' }).stdout ?? '') ?? []
  if (Number(major) !== Number.parseInt(server_version, 10))
    skip(this, 'there is no pg_dump of the server’s version on the PATH')
}
