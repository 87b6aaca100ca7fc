import { mkdir, rm, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { RlsError } from '../../base/rls-error.js'

/** Writing takes milliseconds, so a claim file this old was left by a process that was killed. */
const ABANDONED_MS = 15_000

async function claim(path: string): Promise<boolean> {
  try {
    await mkdir(path)
    return true
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error
  }
  const since = await stat(path).catch(() => undefined)
  if (since && Math.abs(Date.now() - since.mtimeMs) > ABANDONED_MS)
    await rm(path, { recursive: true, force: true })
  return false
}

/** Runs `write` while no other process writes to the folder: parallel test workers all generate at once. */
export async function asOneWriter<T>(folder: string, write: () => Promise<T>): Promise<T> {
  const path = join(folder, '.rls-generating')
  try {
    await mkdir(folder, { recursive: true })
    while (!(await claim(path))) await sleep(20)
    try {
      return await write()
    } finally {
      await rm(path, { recursive: true, force: true })
    }
  } catch (cause) {
    if (!(cause as NodeJS.ErrnoException).syscall) throw cause
    const message = `Cannot write to the migrations folder: ${(cause as Error).message}.`
    throw new RlsError('RLS_MIGRATION_INVALID', message, { cause })
  }
}
