import { execFileSync } from 'node:child_process'
import { cpSync, existsSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { onExit } from './on-exit.js'
import { runCommand } from './run-command.js'

export const ROOT: string = fileURLToPath(new URL('..', import.meta.url))

export const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')) as {
  readonly name: string
  readonly version: string
  readonly exports: Readonly<Record<string, { readonly default: string }>>
  readonly dependencies: Readonly<Record<string, string>>
  readonly devDependencies: Readonly<Record<string, string>>
  readonly peerDependencies: Readonly<Record<string, string>>
}

/** What users import, such as `kysely-rls/migration`, and the built file behind it. */
export const ENTRIES: readonly { specifier: string; file: string }[] = Object.entries(manifest.exports)
  .filter(([path]) => path !== './package.json')
  .map(([path, target]) => ({ specifier: manifest.name + path.slice(1), file: target.default }))

/** `name@version` for the first version in a peer's range. */
export function oldestPeer(name: string): string {
  return `${name}@${manifest.peerDependencies[name]?.match(/\d+\.\d+\.\d+/)?.[0]}`
}

/** A folder outside the checkout. It is removed by `remove()`, at exit and on Ctrl-C. */
export function temporaryFolder(purpose: string): { path: string; remove: () => Promise<void> } {
  const path = realpathSync(mkdtempSync(join(tmpdir(), `kysely-rls-${purpose}-`)))
  return { path, remove: onExit(() => rmSync(path, { recursive: true, force: true, maxRetries: 3 })) }
}

/** Copies what a clone would hold if every change were committed. */
export function copyCheckout(target: string): void {
  const list = ['ls-files', '-z', '--cached', '--others', '--exclude-standard']
  for (const file of execFileSync('git', list, { cwd: ROOT, encoding: 'utf8' }).split('\0')) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(target, file))
  }
}

/** Builds and packs a copy of the checkout, and gives the tarball's path. */
export async function packCheckout(): Promise<string> {
  const { path } = temporaryFolder('pack')
  copyCheckout(path)
  symlinkSync(join(ROOT, 'node_modules'), join(path, 'node_modules'))
  await runCommand('npm pack', { cwd: path })
  return join(path, `${manifest.name}-${manifest.version}.tgz`)
}
