import { basename, join } from 'node:path'
import { readTextFile } from '../../base/read-text-file.js'
import { RlsError } from '../../base/rls-error.js'
import { EMPTY_STATE } from '../../ddl/diff-states.js'
import type { CompiledRegistry } from '../../policy/compile-registry.js'
import type { SecurityState } from '../../policy/security-state.js'
import { spelledAsLocked } from '../../policy/spellings.js'
import type { PolicyFile } from './baseline-file.js'
import { AFTER_A_MERGE, LOCK_FILE, type Lock, parseLock, stateHash } from './lock-file.js'
import { POLICY_SUFFIX } from './migration-file.js'
import { listFolder, readPolicyMigrations } from './migration-folder.js'

export interface History {
  readonly files: ReadonlyMap<string, PolicyFile>
  /** The state that the files lead to. */
  readonly state: SecurityState
  /** The state that the next migration would lead to. */
  readonly wanted: SecurityState
  /** Whether the two differ. */
  readonly pending: boolean
  /** The lock that belongs in the folder, where `generate` wrote a file and was stopped before the lock. */
  readonly unwritten?: Lock
}

function refuse(message: string): never {
  throw new RlsError('RLS_LOCK_INVALID', message)
}

/** The last generated file, once each is known to start where the one before it ends. */
function followChain(files: History['files']): { name: string; from: string; to: string } | undefined {
  let last: { name: string; from: string; to: string } | undefined
  for (const [name, { path, states }] of files) {
    if (!states) continue
    if (states.from !== (last?.to ?? stateHash(EMPTY_STATE))) {
      const previous = last ? `${last.name}${POLICY_SUFFIX}` : 'an empty folder'
      refuse(
        `${path} does not follow from ${previous}. If a file before it was deleted or renamed, restore it. ${AFTER_A_MERGE}`,
      )
    }
    last = { name, ...states }
  }
  return last
}

/**
 * Reads a folder's policy migrations and its lock, and throws unless they tell one story. A clause that the
 * lock has in an earlier release's spelling is a change only with `upgrade`.
 */
export async function readHistory(
  folder: string,
  registry: CompiledRegistry,
  upgrade = false,
): Promise<History> {
  // A path that is no folder is not the lock's fault.
  await listFolder(folder)
  const path = join(folder, LOCK_FILE)
  const text = await readTextFile(path, { code: 'RLS_LOCK_INVALID' })
  const lock = text === undefined ? undefined : parseLock(text, path)
  const files = await readPolicyMigrations(folder)
  const last = followChain(files)
  const state = lock?.state ?? EMPTY_STATE
  const locked = stateHash(state)
  const historyAt = (reached: SecurityState): History => {
    const wanted = upgrade ? registry.state : spelledAsLocked(registry, reached)
    return { files, state: reached, wanted, pending: stateHash(reached) !== stateHash(wanted) }
  }

  if (locked === (last?.to ?? stateHash(EMPTY_STATE))) return historyAt(state)
  if (last?.from === locked) {
    // The run that was stopped may have been an ordinary one, an upgrade, or an earlier release's.
    const reached = [spelledAsLocked(registry, state), registry.state, registry.earlierState].find(
      (candidate) => stateHash(candidate) === last.to,
    )
    if (reached) return { ...historyAt(reached), unwritten: { migration: last.name, state: reached } }
  }
  if (!lock)
    refuse(
      `${path} is missing, but the folder has policy migrations. Restore it from version control, and ship it with them.`,
    )
  const named = basename(lock.migration) + POLICY_SUFFIX
  if (!files.has(lock.migration)) {
    refuse(
      `${path} records ${named}, which is not in the folder. Restore that file or, to discard it, restore the lock from before it was generated (delete the lock if it was the first). Then run \`kysely-rls generate\`.`,
    )
  }
  if (lock.migration === last?.name) {
    refuse(
      `${path} does not hold the state that ${named} leads to, so it was edited or merged. Restore the lock that was committed with that file. ${AFTER_A_MERGE}`,
    )
  }
  return refuse(
    `${path} records ${named}, but the last policy migration is ${last?.name}${POLICY_SUFFIX}. Restore the lock that was committed with that one. ${AFTER_A_MERGE}`,
  )
}
