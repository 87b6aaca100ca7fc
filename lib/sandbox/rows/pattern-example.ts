const ALPHABET = 'abcdefghijklmnopqrstuvwxyz0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-_.@+/: '
const POSIX: Readonly<Record<string, string>> = {
  alpha: 'a-zA-Z',
  alnum: 'a-zA-Z0-9',
  digit: '0-9',
  lower: 'a-z',
  upper: 'A-Z',
  xdigit: '0-9a-fA-F',
  space: '\\s',
}
const ATOM = /\[\^?\]?(?:\[:\w+:\]|\\.|[^\]])*\]|\\.|\((?:\?(?:[:=!]|<[=!]))?|./sy
const REPEAT = /(?:([*+?])|\{(\d+)(,(\d*))?\})\??/y
const MAX_LENGTH = 2000

function membersOf(atom: string): string[] {
  if (/^\\[AZmMyYbB]$|^[$^]$/.test(atom)) return ['']
  if (!/^(\[.+|\\[a-zA-Z]|\.)$/s.test(atom)) return [atom.at(-1) as string]
  try {
    const test = new RegExp(atom.replace(/\[:(\w+):\]/g, (_, name) => POSIX[name] ?? ''))
    const members = [...ALPHABET].filter((character) => test.test(character))
    // Letters alone are the likeliest to pass the column's other checks.
    return (
      [/[a-z]/, /\w/, /./]
        .map((kind) => members.filter((m) => kind.test(m)))
        .find((some) => some.length > 0) ?? ['']
    )
  } catch {
    return ['']
  }
}

/**
 * A text that is likely to match a regular expression. It takes the first of any alternatives and passes over
 * lookarounds, so the server has the last word. Different seeds give different texts, where the pattern has room.
 */
export function patternExample(pattern: string, seed: number): string {
  const source = pattern.replace(/^\(\?[a-z]+\)/, '')
  let at = 0
  let rest = seed
  const take = (token: RegExp): RegExpExecArray | null => {
    token.lastIndex = at
    const match = token.exec(source)
    at += match?.[0].length ?? 0
    return match
  }
  const pick = (members: readonly string[]): string => {
    const member = members[rest % members.length] as string
    rest = Math.floor(rest / members.length)
    return member
  }
  const sequence = (): string => {
    const alternatives = ['']
    for (let atom = take(ATOM)?.[0]; atom !== undefined && atom !== ')'; atom = take(ATOM)?.[0]) {
      if (atom === '|') {
        alternatives.push('')
        continue
      }
      const group = atom.startsWith('(') ? sequence() : undefined
      const members = group === undefined ? membersOf(atom) : [/[=!]/.test(atom) ? '' : group]
      const [repeat, sign, least = sign === '+' ? 1 : 0, range, most] = take(REPEAT) ?? []
      const limit = sign === '?' ? 0 : sign || (range && !most) ? MAX_LENGTH : Number(most ?? least)
      const count = repeat ? Math.max(Number(least), Math.min(members.length > 1 ? 6 : 0, limit)) : 1
      const text = Array.from({ length: Math.min(count, MAX_LENGTH) }, () => pick(members)).join('')
      alternatives.push(`${alternatives.pop()}${text}`.slice(0, MAX_LENGTH))
    }
    return alternatives[0] as string
  }
  return sequence()
}
