import { join } from 'node:path'
import { packCheckout, temporaryFolder } from '../../scripts/checkout.js'
import { startEmbeddedServer } from '../../scripts/embedded-server.js'
import { runCommand } from '../../scripts/run-command.js'
import { writeFile } from '../docs/workspace.js'
import { type Login, scratchDatabase } from '../support/scratch-database.js'

let packed: Promise<string> | undefined

/** The path of the tarball, which all checks share. */
export function tarball() {
  packed ??= packCheckout()
  return packed
}

/** A new project outside the checkout, with these packages from `npm install`. */
export async function installProject(packages: readonly string[], fields: object = {}) {
  const { path } = temporaryFolder('user')
  writeFile(join(path, 'package.json'), JSON.stringify({ private: true, ...fields }))
  await runCommand(`npm install --prefer-offline ${packages.map((name) => `'${name}'`).join(' ')}`, {
    cwd: path,
  })
  return path
}

/** A server for one use: the programs create roles under plain names. */
export async function withDatabase<T>(login: Login, use: (url: string) => Promise<T>) {
  const server = await startEmbeddedServer()
  const database = await scratchDatabase(login, server.url)
  try {
    return await use(database.url)
  } finally {
    await database.drop()
    await server.stop()
  }
}

/** For an ES module bundle: pg is CommonJS, and requires Node's modules. */
export const REQUIRE_BANNER =
  "const require = process.getBuiltinModule('node:module').createRequire(import.meta.url)"
