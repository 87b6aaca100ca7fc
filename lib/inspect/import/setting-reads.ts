import { type SqlToken, sqlTokens } from '../../base/sql-tokens.js'
import type { FieldType } from '../../context/field-types.js'

/** One call of `current_setting`. */
export interface SettingRead {
  /** Undefined where the name is computed. */
  readonly setting: string | undefined
  /** What the value is cast to. Undefined where the call only asks whether it is set. */
  readonly type: FieldType | undefined
}

const TYPES: readonly (readonly [RegExp, FieldType])[] = [
  [/^(integer|int[24]?|smallint)$/, 'integer'],
  [/^(bigint|int8)$/, 'bigint'],
  [/^(numeric|decimal)$/, 'numeric'],
  [/^uuid$/, 'uuid'],
  [/^bool(ean)?$/, 'boolean'],
  [/^date$/, 'date'],
  [/^(timestamptz|timestamp with time zone)$/, 'timestamptz'],
  [/^jsonb?$/, 'jsonb'],
  [/^(text|varchar|character varying)$/, 'text'],
]
const TYPE_NAME =
  /^(?:pg_catalog \. )?(timestamp with time zone|character varying|\w+)( \( [\d, ]+\))?( \[ \])?( \.)?/
/** A parenthesis after one of these passes its value on unchanged, as one after a symbol does. */
const PASSING = /^(nullif|coalesce|cast|select|return|where|and|or|not|when|then|else|any|in)$/

function ahead(tokens: readonly SqlToken[], at: number): string {
  return tokens
    .slice(at, at + 12)
    .map(({ text }) => text)
    .join(' ')
}

/** A type that no field has is read from text. */
function typeAt(tokens: readonly SqlToken[], at: number): FieldType {
  const [, name = '', , array, qualifies] = TYPE_NAME.exec(ahead(tokens, at)) ?? []
  const type = qualifies ? undefined : TYPES.find(([pattern]) => pattern.test(name))?.[1]
  if (!type || (array && type === 'jsonb')) return 'text'
  return array ? (`${type}[]` as FieldType) : type
}

/** Maps each opening parenthesis to its closing one. */
function pairParentheses(tokens: readonly SqlToken[]): Map<number, number> {
  const pairs = new Map<number, number>()
  const open: number[] = []
  for (const [at, { kind, text }] of tokens.entries()) {
    if (kind === 'symbol' && text === '(') open.push(at)
    if (kind === 'symbol' && text === ')') pairs.set(open.pop() ?? -1, at)
  }
  return pairs
}

/** Follows the value of the call that spans `start` to `end` outwards, to its first cast. */
function castOf(tokens: readonly SqlToken[], start: number, end: number): FieldType | undefined {
  // Inner pairs close first.
  const around = [...pairParentheses(tokens)].filter(([open, close]) => open < start && close > end)
  let last = end
  for (const [open, close] of [...around, [-1, tokens.length] as const]) {
    if (/^: : text (?!\[)/.test(ahead(tokens, last + 1))) last += 3
    const next = ahead(tokens, last + 1)
    const before = tokens[open - 1]
    if (next.startsWith(': :')) return typeAt(tokens, last + 3)
    if (before?.text === 'cast' && next.startsWith('as ')) return typeAt(tokens, last + 2)
    if (/^(is (not )?null|(=|< >|! =) ''( |$))/.test(next)) return undefined
    if (!/^([,)]|as )/.test(next)) break
    if (before && before.kind !== 'symbol' && !PASSING.test(before.text)) break
    last = close
  }
  return 'text'
}

/** The settings that an expression, or a function's body, reads. */
export function settingReads(source: string): SettingRead[] {
  if (!/current_setting/i.test(source)) return []
  const tokens = [...sqlTokens(source)].filter(({ kind }) => kind !== 'comment')
  const pairs = pairParentheses(tokens)
  return tokens.flatMap(({ kind, text }, at) => {
    const end = pairs.get(at + 1)
    if (kind === 'string' || text !== 'current_setting' || end === undefined) return []
    const literal = /^'([^']*)'$/.exec(tokens[at + 2]?.text ?? '')?.[1]
    const setting = /^(: : text )?[,)]/.test(ahead(tokens, at + 3)) ? literal : undefined
    return [{ setting, type: castOf(tokens, at, end) }]
  })
}
