import { displayName } from '../../base/sql-text.js'
import { sqlTokens } from '../../base/sql-tokens.js'
import type { ContextField } from '../../context/context-field.js'
import type { CompiledMembership } from '../../policy/compile-membership.js'
import { PRINTED_BYPASS } from './split-condition.js'

// What a context field becomes once the server has printed it, in a sub-select or bare. A text field has no cast.
const READ = String.raw`NULLIF\(current_setting\('([^']+)'::text, true\), ''::text\)`
const TYPED = String.raw`\(${READ}\)::(?:timestamp with time zone|[a-z]+)(?:\[\])?|${READ}`
const FIELD = new RegExp(String.raw`\( SELECT (?:${TYPED}) AS "nullif"\)(?:::[a-z ]+\[\])?|${TYPED}`, 'g')

// What a test of membership becomes. The server leaves out a schema that is on the search path.
const NAME = String.raw`(?:"(?:[^"]|"")+"|[\w$]+)`
const BELONGS = new RegExp(
  String.raw`(?<![\w$."':])((?:${NAME}\.)?${NAME}) = ANY \(ARRAY\( SELECT (?:${NAME}\.)?(${NAME})\(\) AS \2\)\)`,
  'g',
)

// A call needs no parentheses, and no sub-select that has it run once for the statement.
const HAS = String.raw`${NAME}\.has\([^()]*\)`
const WRAPPED_HAS = new RegExp(String.raw`\( SELECT \((${HAS})\)\)|(?<![\w"])\((${HAS})\)`, 'g')

/** What the registry calls the things that a policy's SQL spells out. */
export interface Vocabulary {
  readonly fields: readonly ContextField[]
  readonly memberships: readonly CompiledMembership[]
}

/** The call of `has` that gives the same as comparing `tenant` with what a membership's function lists. */
function hasCall({ memberships }: Vocabulary, tenant: string, printed: string): string | undefined {
  const name = printed.startsWith('"') ? printed.slice(1, -1).replaceAll('""', '"') : printed
  const [call, ...others] = memberships.flatMap(({ table, functions, rank }) => {
    const place = functions.findIndex((lister) => lister.name === name)
    if (place < 0) return []
    return `${displayName(table.name)}.has(${tenant}${place > 0 ? `, '${rank?.order[place]}'` : ''})`
  })
  return others.length === 0 ? call : undefined
}

export function fieldOfSetting(fields: readonly ContextField[], setting: string): ContextField | undefined {
  return fields.find((field) => field.setting.toLowerCase() === setting.toLowerCase())
}

/** The server's text on one line, without its outer parentheses, and with context fields and memberships by name. */
export function readableCondition(sql: string, vocabulary: Vocabulary): string {
  let line = ''
  let last = 0
  let depth = 0
  let enclosed = /^\((?! SELECT| WITH)/.test(sql)
  for (const { kind, text, start, end } of sqlTokens(sql)) {
    line += `${start > last && line ? ' ' : ''}${sql.slice(start, end)}`
    last = end
    if (kind === 'symbol') depth += text === '(' ? 1 : text === ')' ? -1 : 0
    if (depth === 0 && end < sql.length) enclosed = false
  }
  return (enclosed ? line.slice(1, -1) : line)
    .replaceAll(' AS "?column?")', ')')
    .replaceAll(PRINTED_BYPASS, 'rls.bypass()')
    .replace(FIELD, (printed, ...settings: (string | undefined)[]) => {
      const field = fieldOfSetting(vocabulary.fields, settings.find(Boolean) ?? '')
      return field ? `ctx.${field.name}` : printed
    })
    .replace(
      BELONGS,
      (printed, tenant: string, lister: string) => hasCall(vocabulary, tenant, lister) ?? printed,
    )
    .replace(WRAPPED_HAS, (_, once: string | undefined, plain: string) => once ?? plain)
}
