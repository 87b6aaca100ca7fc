import { readFile, stat } from 'node:fs/promises'
import { RlsError, type RlsErrorCode } from './rls-error.js'

const MAX_FILE_BYTES = 64 * 1024 * 1024

export interface ReadTextOptions {
  /** The code of the error for a file that cannot be read as text. */
  readonly code: RlsErrorCode
  readonly maxBytes?: number
  /** Default: `decodeText`. */
  readonly decode?: (bytes: Uint8Array) => string
}

/** Without a byte-order mark, the zero half of a first ASCII character gives UTF-16 away. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le'
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be'
  return 'utf-8'
}

/** Throws an error whose message says what is wrong with the bytes. */
export function decodeText(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes)
  const resave = 'save it as UTF-8'
  let text: string
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes)
  } catch {
    const [before = ''] = new TextDecoder(encoding).decode(bytes).split('\ufffd', 1)
    throw new Error(`line ${before.split('\n').length} is not valid ${encoding.toUpperCase()}: ${resave}`)
  }
  if (text.includes('\0')) throw new Error(`it is not UTF-8 or UTF-16 text: ${resave}`)
  // A file that was converted twice ends each line in several carriage returns and one line feed.
  return text
    .replace(/^\ufeff+/, '')
    .replace(/\r+\n?/g, (ending) => (ending.endsWith('\n') ? '\n' : '\n'.repeat(ending.length)))
}

/**
 * A UTF-8 or UTF-16 file's text, with no byte-order mark and with `\n` for every line ending. It is
 * undefined if there is no such file. A code page is refused, since a guess could change a name.
 */
export async function readTextFile(
  path: string,
  { code, maxBytes = MAX_FILE_BYTES, decode = decodeText }: ReadTextOptions,
): Promise<string | undefined> {
  try {
    const stats = await stat(path)
    // Opening a pipe would wait for ever.
    if (!stats.isFile()) throw new Error('it is not a file')
    if (stats.size > maxBytes) throw new Error(`it has ${stats.size} bytes, and the limit is ${maxBytes}`)
    return decode(await readFile(path))
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code === 'ENOENT') return undefined
    throw new RlsError(code, `Cannot read ${path}: ${(cause as Error).message}.`, { cause })
  }
}
