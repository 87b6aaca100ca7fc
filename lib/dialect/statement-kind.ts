import { sqlTokens } from '../base/sql-tokens.js'

export type StatementKind =
  /** Reads or writes rows, and can neither end a transaction nor need a block. */
  | 'query'
  | 'begin'
  /** Ends the transaction and runs its deferred triggers: `commit`, `prepare transaction`. */
  | 'commit'
  | 'rollback'
  /** Ends the transaction and begins the next: `commit and chain`. */
  | 'chain'
  /** Undoes what came after a savepoint, settings included: `rollback to`. */
  | 'rewind'
  | 'savepoint'
  | 'release'
  /** Nothing but comments and semicolons. */
  | 'empty'
  | 'lock'
  /** Like `lock`, it reads no row and takes no snapshot: `set`, `reset`, `listen` and their like. */
  | 'setup'
  /** `call`, `do`, DDL and the rest. */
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
  'copy',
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
      if (rest.includes('chain') && !rest.includes('no')) return 'chain'
      return first === 'commit' || first === 'end' ? 'commit' : 'rollback'
    case 'prepare':
      return rest[0] === 'transaction' && rest[1] !== 'as' && rest[1] !== '(' ? 'commit' : 'other'
    case 'savepoint':
    case 'release':
    case 'lock':
      return first
    case 'set':
      // SET CONSTRAINTS … IMMEDIATE runs triggers.
      return rest[0] === 'constraints' && !rest.includes('deferred') ? 'other' : 'setup'
    case 'show':
      // The name of a context setting has a dot.
      return rest.some((word) => word === '.' || word === 'name') ? 'other' : 'setup'
    case 'reset':
    case 'listen':
    case 'unlisten':
    case 'notify':
      return 'setup'
    default:
      return 'other'
  }
}

/** Enough to tell every kind. */
const MAX_WORDS = 8
const ONE_QUERY: readonly StatementKind[] = ['query']
const KYSELYS_OWN = new Map<string, readonly StatementKind[]>([
  ['begin', ['begin']],
  ['commit', ['commit']],
  ['rollback', ['rollback']],
])

/** The others only begin, end or divide a transaction. */
export function takesScope(kind: StatementKind): boolean {
  return kind === 'query' || kind === 'other' || kind === 'setup' || kind === 'lock'
}

export function endsTransaction(kind: StatementKind | undefined): boolean {
  return kind === 'commit' || kind === 'rollback'
}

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
    if (words.length < MAX_WORDS) words.push(kind === 'word' || kind === 'symbol' ? text : kind)
  }
  return statements.length === 0 ? ['empty'] : statements.map(kindOf)
}

/** The savepoint that a statement sets, releases or rolls back to. */
export function savepointName(sql: string): string | undefined {
  return [...sqlTokens(sql)].findLast(({ kind }) => kind === 'word' || kind === 'name')?.text
}
