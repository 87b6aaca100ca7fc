import { invalidArgument } from '../../base/invalid-argument.js'

const MAX_LABEL = 100

/** A counter, an epoch or a date comes first, perhaps after one letter, as in `V3__users`. */
export const STAMPED: RegExp = /^[a-z]?\d/i

const UP_TO_SECONDS = /^([a-z]?\d{4}(?:[-_.T ]?\d\d){4}[-_.:]?)(\d\d)(\d*Z?)([-_. ]|$)/i
const NUMBER = /^([a-z]?)(\d+)()([-_. ]|$)/i
const DATE = /^[a-z]?(19|20)\d\d([-_.]\d\d[-_.]\d\d|\d{4}(\d{4})?)(\D|$)/i
const SUFFIX = /_rls(\d{3})(_.*)?$/

/** Turns what the user typed into part of a file name that every system takes. */
export function migrationLabel(name: unknown): string | undefined {
  if (name === undefined) return undefined
  const label = typeof name === 'string' ? name.trim().replace(/\s+/g, '_') : ''
  if (label.length <= MAX_LABEL && /^[\w-]+$/.test(label)) return label
  throw invalidArgument(
    `A migration's name takes 1 to ${MAX_LABEL} ASCII letters, digits, spaces, "_" and "-", such as "share_notes".`,
  )
}

/** The next stamp with its separator, if there is one that nobody's clock could come before. */
function nextStamp(last: string): string | undefined {
  const timed = UP_TO_SECONDS.exec(last)
  const [, head, digits, tail, separator] = timed ?? (DATE.test(last) ? undefined : NUMBER.exec(last)) ?? []
  if (digits === undefined || (timed && digits >= '59')) return undefined
  const next = String(BigInt(digits) + 1n).padStart(digits.length, '0')
  return next.length > digits.length ? undefined : `${head}${next}${tail}${separator || '_'}`
}

/**
 * A name just after the last one: the next number, millisecond or second, or else the last name with a
 * suffix. The clock is not read, so the team's next migration comes later whatever its stamp. Without a
 * label the name also sorts before others that take the same number.
 */
export function nextName(existing: readonly string[], label: string | undefined): string {
  const last = existing.toSorted().at(-1) ?? '0000_'
  const stamp = nextStamp(last)
  if (stamp) return `${stamp}${label ?? '_rls'}`
  const count = Number(SUFFIX.exec(last)?.[1] ?? 0) % 999
  const base = count > 0 ? last.replace(SUFFIX, '') : last
  return `${base}_rls${String(count + 1).padStart(3, '0')}${label ? `_${label}` : ''}`
}
