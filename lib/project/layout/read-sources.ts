import { readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { readTextFile } from '../../base/read-text-file.js'
import { compareText } from '../../policy/security-state.js'

export interface SourceFile {
  readonly path: string
  readonly text: string
}

const SOURCE = /\.[cm]?[jt]s$/
const NOT_SOURCE = /^(node_modules|dist|build|out|coverage|\.(?!config$).*)$|\.(test|spec)\.[cm]?[jt]s$/
const MAX_ENTRIES = 20_000
const MAX_SOURCE_BYTES = 4 * 1024 * 1024

/** Undefined for a file that cannot be read, which gives no hint. */
export async function readSource(path: string): Promise<SourceFile | undefined> {
  const text = await readTextFile(path, { code: 'RLS_CONFIG_INVALID', maxBytes: MAX_SOURCE_BYTES }).catch(
    () => {},
  )
  return text ? { path, text } : undefined
}

/** The files of a project that have to do with Kysely, the nearest to its root first. None of them is run. */
export async function readSources(root: string): Promise<SourceFile[]> {
  const sources: SourceFile[] = []
  const folders = [root]
  let seen = 0
  for (const folder of folders) {
    const entries = await readdir(folder, { withFileTypes: true }).catch(() => [])
    for (const entry of entries.sort((a, b) => compareText(a.name, b.name))) {
      if (++seen > MAX_ENTRIES) return sources
      if (NOT_SOURCE.test(entry.name)) continue
      const path = join(folder, entry.name)
      if (entry.isDirectory()) folders.push(path)
      const source = entry.isFile() && SOURCE.test(entry.name) ? await readSource(path) : undefined
      if (source && /kysely|\bup\b|\b(Database|DB)\b/i.test(source.text)) sources.push(source)
    }
  }
  return sources
}

/** The text without the lines that are comments, since an option that is commented out is not in force. */
export function codeOf({ text }: SourceFile): string {
  return text.replace(/^[ \t]*(\/\/|\/?\*).*/gm, '')
}
