import { join } from 'node:path'
import { packCheckout, temporaryFolder } from '../../scripts/checkout.js'
import { runCommand } from '../../scripts/run-command.js'
import { writeFile } from '../docs/workspace.js'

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
