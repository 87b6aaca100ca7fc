import { createHash } from 'node:crypto'
import { MAX_NAME_BYTES } from '../base/sql-text.js'

/** The user did not choose this name, so a long `subject` shortens it instead of being an error. */
export function generatedName(prefix: string, subject: string): string {
  const name = prefix + subject
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES) return name
  const suffix = `_${createHash('sha256').update(subject).digest('hex').slice(0, 8)}`
  const characters = [...name]
  while (Buffer.byteLength(characters.join('') + suffix) > MAX_NAME_BYTES) characters.pop()
  return characters.join('') + suffix
}
