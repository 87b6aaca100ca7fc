import { readdir } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { invalidArgument } from '../../base/invalid-argument.js'
import { readTextFile } from '../../base/read-text-file.js'
import { RlsError } from '../../base/rls-error.js'
import { compareText } from '../../policy/security-state.js'
import { baselineOf, type PolicyFile, parsePolicyFile } from './baseline-file.js'
import { POLICY_SUFFIX } from './migration-file.js'

export function resolveFolder(folder: string | URL): string {
  if (folder instanceof URL && folder.protocol === 'file:') return resolve(fileURLToPath(folder))
  if (typeof folder === 'string' && folder !== '') {
    return resolve(folder.startsWith('file://') ? fileURLToPath(folder) : folder)
  }
  throw invalidArgument('`folder` must be the path or file URL of the migrations folder.')
}

/** The sorted names in a folder, less the hidden ones that editors and macOS leave. It need not exist. */
export async function listFolder(folder: string): Promise<string[]> {
  try {
    return (await readdir(folder)).filter((name) => !name.startsWith('.')).sort()
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code === 'ENOENT') return []
    const message = `Cannot read the migrations folder: ${(cause as Error).message}.`
    throw new RlsError('RLS_MIGRATION_INVALID', message, { cause })
  }
}

const MAX_PIECES = 8_000_000

/** Reading a script takes memory for each of its words, symbols and lines, which its size does not bound well. */
function refuseTooLong(text: string, path: string): void {
  if (text.length <= MAX_PIECES) return
  const piece = /\w+|[^ \t]/g
  for (let count = 1; piece.test(text); count++) {
    if (count <= MAX_PIECES) continue
    const message = `${path} holds more than ${MAX_PIECES.toLocaleString('en')} words, symbols and lines, which is the limit. Restore it from version control, or move its data into a table migration.`
    throw new RlsError('RLS_MIGRATION_INVALID', message)
  }
}

/** By name, in the order in which the Migrator runs them. What a baseline replaces is left out. */
export async function readPolicyMigrations(folder: string): Promise<Map<string, PolicyFile>> {
  const names = (await listFolder(folder))
    .filter((file) => file.endsWith(POLICY_SUFFIX))
    .map((file) => file.slice(0, -POLICY_SUFFIX.length))
    .sort(compareText)
  const files = new Map<string, PolicyFile>()
  for (const name of names) {
    const path = join(folder, name + POLICY_SUFFIX)
    const text = (await readTextFile(path, { code: 'RLS_MIGRATION_INVALID' })) ?? ''
    refuseTooLong(text, path)
    files.set(name, parsePolicyFile(text, path))
  }
  for (const name of baselineOf(files)?.replaces ?? []) files.delete(name)
  return files
}
