import { statSync } from 'node:fs'
import { join } from 'node:path'
import { parseEnv } from 'node:util'
import { invalidArgument } from '../base/invalid-argument.js'
import { decodeText, readTextFile } from '../base/read-text-file.js'
import { projectFolders } from '../project/find-config.js'

const MAX_ENV_BYTES = 1024 * 1024
const ASSIGNMENT = /^[ \t]*(?:export[ \t]+)?DATABASE_URL[ \t]*=(.*)$/gm

/** Windows editors save a code page, and one accent in a comment should not cost the whole file. */
function decode(bytes: Uint8Array): string {
  try {
    return decodeText(bytes)
  } catch (error) {
    if (bytes.includes(0)) throw error
    return new TextDecoder('windows-1252').decode(bytes)
  }
}

/** The `DATABASE_URL` of the project's nearest `.env`. */
export async function urlInEnvFile(cwd: string): Promise<{ url: string; file: string } | undefined> {
  // A folder of this name is a Python environment.
  const file = projectFolders(cwd)
    .map((folder) => join(folder, '.env'))
    .find((path) => statSync(path, { throwIfNoEntry: false })?.isFile())
  if (!file) return undefined
  const text = await readTextFile(file, { code: 'RLS_CONFIG_INVALID', maxBytes: MAX_ENV_BYTES, decode })
  // Node 20's parser loses a variable that follows a blank or stray line, so it is given this line alone.
  const value = [...(text ?? '').matchAll(ASSIGNMENT)].at(-1)?.[1]?.trim()
  const url = value && (parseEnv(`URL=${value}\n`) as { URL?: string }).URL?.trim()
  if (!url) return undefined
  if (url.includes('${')) {
    throw invalidArgument(
      `DATABASE_URL in ${file} refers to another variable, and this command expands none. Write the URL out, or set DATABASE_URL in the environment.`,
    )
  }
  return { url, file }
}
