import { sqlName } from '../base/portable-sql.js'
import { nameProblem } from '../base/sql-text.js'
import { type SqlToken, sqlTokens } from '../base/sql-tokens.js'

/** PostgreSQL's other names for its own types, and the names that it prints. */
const TYPE_NAMES: ReadonlyMap<string, string> = new Map([
  ['bool', 'boolean'],
  ['bpchar', 'character'],
  ['char', 'character'],
  ['decimal', 'numeric'],
  ['float', 'double precision'],
  ['float4', 'real'],
  ['float8', 'double precision'],
  ['int', 'integer'],
  ['int2', 'smallint'],
  ['int4', 'integer'],
  ['int8', 'bigint'],
  ['time', 'time without time zone'],
  ['timestamp', 'timestamp without time zone'],
  ['timestamptz', 'timestamp with time zone'],
  ['timetz', 'time with time zone'],
  ['varbit', 'bit varying'],
  ['varchar', 'character varying'],
])

const NAME = '[wn]'
const TYPE = String.raw`(?:${NAME}\.${NAME}|${NAME}|w{2,4})(?:\[\])?`
/** `w` stands for a word, and `n` for a quoted name. */
const SHAPE = new RegExp(String.raw`^(?:${NAME}\.)?${NAME}\((?:${TYPE}(?:,${TYPE})*)?\)$`)
const SEVERAL_WORDS = new Set(TYPE_NAMES.values())

export interface RoutineSignature {
  readonly schema: string | undefined
  readonly name: string
  /** The argument types, as SQL. */
  readonly types: readonly string[]
}

function typeSql(tokens: readonly SqlToken[]): string | undefined {
  const array = tokens.at(-1)?.kind === 'symbol'
  const parts = tokens.filter(({ kind }) => kind !== 'symbol')
  const qualified = tokens[1]?.kind === 'symbol' && tokens[1].text === '.'
  const name = parts
    .map(({ kind, text }) => (kind === 'name' ? sqlName(text) : text))
    .join(qualified ? '.' : ' ')
  // Other words in a row are a parameter's name and its type.
  if (!qualified && parts.length > 1 && !SEVERAL_WORDS.has(name)) return undefined
  return (TYPE_NAMES.get(name) ?? name) + (array ? '[]' : '')
}

/** Reads a function's name and argument types, such as `billing.next_code(text, int)`. Undefined for any other text. */
export function parseSignature(text: string): RoutineSignature | undefined {
  const tokens = [...sqlTokens(text)]
  const shape = tokens.map(({ kind, text }) =>
    kind === 'symbol' ? text : ({ word: 'w', name: 'n' }[kind as string] ?? '?'),
  )
  if (!SHAPE.test(shape.join(''))) return undefined
  if (tokens.some(({ kind, text }) => kind !== 'symbol' && nameProblem(text))) return undefined

  const open = shape.indexOf('(')
  const groups: SqlToken[][] = [[]]
  for (const token of tokens.slice(open + 1, -1)) {
    if (token.kind === 'symbol' && token.text === ',') groups.push([])
    else groups.at(-1)?.push(token)
  }
  const types = groups.filter((group) => group.length > 0).map(typeSql)
  if (!types.every((type) => type !== undefined)) return undefined
  return { schema: open > 1 ? tokens[0]?.text : undefined, name: tokens[open - 1]?.text as string, types }
}

/** Whether two lists of argument types are the same. A type that names no schema matches one of any schema. */
export function sameArguments(left: string, right: string): boolean {
  const [a, b] = [left, right].map((types) =>
    parseSignature(`f(${types})`)?.types.map((type) => [...sqlTokens(type)].map(({ text }) => text)),
  )
  const same = (one: string[], other: string[] = []): boolean => {
    const whole = one[1] === '.' && other[1] === '.'
    const [x, y] = [one, other].map((words) =>
      (whole || words[1] !== '.' ? words : words.slice(2)).join('\0'),
    )
    return x === y
  }
  return a !== undefined && a.length === b?.length && a.every((type, at) => same(type, b[at]))
}
