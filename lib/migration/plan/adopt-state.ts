import { join } from 'node:path'
import { invalidArgument } from '../../base/invalid-argument.js'
import { writeAtomically } from '../../base/write-atomically.js'
import { EMPTY_STATE } from '../../ddl/diff-states.js'
import type { SecurityState } from '../../policy/security-state.js'
import { LOCK_FILE, renderLock } from '../files/lock-file.js'
import { POLICY_SUFFIX, renderMigration } from '../files/migration-file.js'
import { listFolder, resolveFolder } from '../files/migration-folder.js'
import { migrationLabel, nextName } from '../files/next-name.js'
import { asOneWriter } from '../files/one-writer.js'

export interface AdoptOptions {
  readonly folder: string | URL
  readonly state: SecurityState
  readonly name?: string
  /** The migrations that it must sort after. */
  readonly after?: readonly string[]
}

/**
 * Starts a folder's history at a state that some database already has. The migration replaces each policy
 * if it is there, so it runs on that database and on a new one alike.
 */
export async function adoptState(
  options: AdoptOptions,
): Promise<{ name: string; path: string; lockPath: string }> {
  const { state, after = [] } = options
  const folder = resolveFolder(options.folder)
  const name = nextName(after, migrationLabel(options.name))
  const [path, lockPath] = [join(folder, name + POLICY_SUFFIX), join(folder, LOCK_FILE)]
  return asOneWriter(folder, async () => {
    const taken = (await listFolder(folder)).find(
      (file) => file === LOCK_FILE || file.endsWith(POLICY_SUFFIX),
    )
    if (taken) {
      const message = `${join(folder, taken)} exists, so the folder has a history already. Import into another one.`
      throw invalidArgument(message)
    }
    await writeAtomically(path, renderMigration(EMPTY_STATE, state, 'adopt'), { overwrite: false })
    await writeAtomically(lockPath, renderLock({ migration: name, state }), { overwrite: false })
    return { name, path, lockPath }
  })
}
