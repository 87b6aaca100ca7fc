import { randomBytes } from 'node:crypto'
import { constants, copyFile, link, mkdir, open, rename, rm } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'

/** Unlike a rename, a link fails if the name is taken. Some file systems have no links. */
async function publishIfAbsent(draft: string, path: string): Promise<void> {
  try {
    await link(draft, path)
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EEXIST') throw error
    await copyFile(draft, path, constants.COPYFILE_EXCL)
  }
}

/**
 * Writes a file, and its folders, so that a reader or a crash finds all of the text or none of it.
 * With `overwrite: false` an existing file is left alone, and Node's `EEXIST` error is thrown.
 */
export async function writeAtomically(
  path: string,
  text: string,
  { overwrite = true }: { overwrite?: boolean } = {},
): Promise<void> {
  await mkdir(dirname(path), { recursive: true })
  const draft = join(dirname(path), `.${basename(path).slice(0, 40)}.${randomBytes(6).toString('hex')}.tmp`)
  try {
    const file = await open(draft, 'wx')
    try {
      await file.writeFile(text)
      await file.sync()
    } finally {
      await file.close()
    }
    await (overwrite ? rename(draft, path) : publishIfAbsent(draft, path))
  } finally {
    await rm(draft, { force: true })
  }
}
