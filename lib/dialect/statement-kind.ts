import { sqlTokens } from '../base/sql-tokens.js'

export type StatementKind =
  /** Reads or writes rows, and can neither end a transaction nor need a block. */
  | 'query'
  | 'begin'
  /** Ends the transaction. */
  | 'end'
  /** Ends the transaction and begins the next: `commit and chain`. */
  | 'chain'
  /** Undoes the settings made since a savepoint: `rollback to`. */
  | 'rewind'
  /** Touches no row and no setting: `savepoint`, `release`, an empty string. */
  | 'inert'
  | 'lock'
  /** `call`, `do`, `set`, DDL and the rest. */
  | 'other'

const QUERY = /^(?:select|insert|update|delete|with|merge) /
const QUERY_WORDS = new Set([
  'select',
  'insert',
  'update',
  'delete',
  'with',
  'merge',
  'values',
  'table',
  'explain',
  '(',
])

function kindOf([first, ...rest]: readonly string[]): StatementKind {
  if (QUERY_WORDS.has(first ?? '')) return 'query'
  switch (first) {
    case 'begin':
    case 'start':
      return 'begin'
    case 'commit':
    case 'end':
    case 'rollback':
    case 'abort':
      if (rest[0] === 'prepared') return 'other'
      if (rest.includes('to')) return 'rewind'
      return rest.includes('chain') && !rest.includes('no') ? 'chain' : 'end'
    case 'prepare':
      return rest[0] === 'transaction' && rest[1] !== 'as' && rest[1] !== '(' ? 'end' : 'other'
    case 'savepoint':
    case 'release':
      return 'inert'
    case 'lock':
      return 'lock'
    default:
      return 'other'
  }
}

const ONE_QUERY: readonly StatementKind[] = ['query']
const KYSELYS_OWN = new Map<string, readonly StatementKind[]>([
  ['begin', ['begin']],
  ['commit', ['end']],
])

/** The kind of each statement in a string. There is always at least one. */
export function statementKinds(sql: string): readonly StatementKind[] {
  if (QUERY.test(sql) && !sql.includes(';')) return ONE_QUERY
  const known = KYSELYS_OWN.get(sql)
  if (known) return known
  const statements: string[][] = []
  let words: string[] | undefined
  for (const { kind, text } of sqlTokens(sql)) {
    if (kind === 'comment') continue
    if (kind === 'symbol' && text === ';') {
      words = undefined
      continue
    }
    if (!words) {
      words = []
      statements.push(words)
    }
    if (words.length < 5) words.push(kind === 'word' || kind === 'symbol' ? text : kind)
  }
  return statements.length === 0 ? ['inert'] : statements.map(kindOf)
}
