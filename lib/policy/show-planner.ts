import { quoteRelation } from '../base/sql-text.js'
import type { ContextField } from '../context/context-field.js'
import { policyNameOf } from './boundary-policies.js'
import { readSettingSql } from './context-sql.js'
import { COMMANDS, type TableState } from './security-state.js'
import type { TenantBoundary } from './tenant-boundary.js'
import { type FieldRead, type Piece, readPieces, termShape } from './term-shape.js'

/** What a registry says about how its policies read the context. */
interface Reading {
  readonly fields: readonly ContextField[]
  readonly boundaries: readonly TenantBoundary[]
  readonly settingBypass: boolean
}

/** Which fields may lose their sub-select in a part of a clause. */
type Shown = 'none' | 'scalars' | 'scalars and arrays'

const COLUMN = String.raw`N(?:\.N){0,2}`
const TYPE = String.raw`N(?:\.N)?(?:\(K\))?(?:\[\])?`
const value = (codes: string): string =>
  String.raw`(?:[${codes}]|\([${codes}]\)|cast\([${codes}]as${TYPE}\))(?:::${TYPE})*`
const SCALAR = value('FK')
const SCALARS = `${SCALAR}(?:,${SCALAR})*`
const ARRAY = String.raw`(?:${value('A')}|array\[${SCALARS}\])`
const ORDER = '(?:=|<=?|>=?)'
const CONTAINS = '(?:&&|@>|<@)'

/** The comparisons of a column with fields that an index on that column can answer. */
const INDEX_CONDITION = new RegExp(
  `^(?:${[
    `${COLUMN}${ORDER}${SCALAR}`,
    `${SCALAR}${ORDER}${COLUMN}`,
    `${COLUMN}between${SCALAR}and${SCALAR}`,
    String.raw`${COLUMN}in\(${SCALARS}\)`,
    String.raw`${COLUMN}=any\(${ARRAY}\)`,
    `${COLUMN}${CONTAINS}${ARRAY}`,
    `${ARRAY}${CONTAINS}${COLUMN}`,
  ].join('|')})$`,
)
/** The other tests that an index can answer, such as `published`, `org is null` and `at < now()`. */
const COLUMN_TEST = new RegExp(String.raw`^(?:not)?${COLUMN}(?:is(?:not)?K|${ORDER}N\(\))?$`)

const ENDS_CONDITION =
  /^(where|on|group|having|window|order|limit|offset|fetch|for|union|intersect|except|join|left|right|inner|full|cross|natural|,)$/
// Deeper than this, a field keeps its sub-select, and the stack is safe.
const MAX_DEPTH = 100

function split(pieces: readonly Piece[], operator: 'and' | 'or'): Piece[][] {
  const parts: Piece[][] = [[]]
  let inBetween = false
  for (const piece of pieces) {
    if (piece.code === operator && !inBetween) parts.push([])
    else parts.at(-1)?.push(piece)
    if (piece.code === 'between' || piece.code === 'and') inBetween = piece.code === 'between'
  }
  return parts
}

function isSubquery(pieces: readonly Piece[]): boolean {
  return pieces.some(({ code }) => code === 'select')
}

function readsOf(pieces: readonly Piece[]): FieldRead[] {
  return pieces.flatMap(({ read, inside = [] }) => read ?? readsOf(inside))
}

/** The reads that an index condition would use. Undefined if no index can answer the condition. */
function indexReads(pieces: readonly Piece[], shown: Shown, depth: number): FieldRead[] | undefined {
  if (shown === 'none' || depth > MAX_DEPTH) return undefined
  const branches = split(pieces, 'or')
  if (branches.length > 1) {
    // PostgreSQL needs an index for every branch, or else it tests each row against all of them.
    const found = branches.map((branch) => indexReads(branch, 'scalars', depth + 1))
    return found.includes(undefined) ? undefined : found.flatMap((reads) => reads ?? [])
  }
  const terms = split(pieces, 'and')
  if (terms.length > 1) {
    const found = terms.map((term) => indexReads(term, shown, depth + 1))
    return found.some(Boolean) ? found.flatMap((reads) => reads ?? []) : undefined
  }
  const [first] = pieces
  if (pieces.length === 1 && first?.code === '(' && first.inside)
    return isSubquery(first.inside) ? undefined : indexReads(first.inside, shown, depth + 1)
  const shape = termShape(pieces)
  if (!INDEX_CONDITION.test(shape)) return COLUMN_TEST.test(shape) ? [] : undefined
  return shape.includes('A') && shown === 'scalars' ? [] : readsOf(pieces)
}

/** A subquery has its own scans, whatever the condition that it stands in. */
function subqueryReads(pieces: readonly Piece[], depth: number): FieldRead[] {
  if (depth > MAX_DEPTH) return []
  const conditions: Piece[][] = []
  let condition: Piece[] | undefined
  for (const piece of isSubquery(pieces) ? pieces : []) {
    if (!ENDS_CONDITION.test(piece.code)) condition?.push(piece)
    else {
      condition = piece.code === 'where' || piece.code === 'on' ? [] : undefined
      if (condition) conditions.push(condition)
    }
  }
  return [
    ...conditions.flatMap((found) => indexReads(found, 'scalars', depth) ?? []),
    ...pieces.flatMap(({ inside }) => (inside ? subqueryReads(inside, depth + 1) : [])),
  ]
}

function respell(clause: string, fields: readonly ContextField[], shown: Shown): string {
  if (!clause.includes('current_setting')) return clause
  const pieces = readPieces(clause, fields)
  const reads = [...(indexReads(pieces, shown, 0) ?? []), ...subqueryReads(pieces, 0)]
  let text = ''
  let copied = 0
  for (const { field, start, end } of reads.sort((a, b) => a.start - b.start)) {
    text += clause.slice(copied, start) + readSettingSql(field)
    copied = end
  }
  return text + clause.slice(copied)
}

/**
 * Takes the sub-select off each context field that can serve as an index condition.
 *
 * The planner cannot see into a sub-select, so it plans for the average tenant. It does evaluate a bare
 * `current_setting` for its estimates, and since that function is STABLE it never puts the value in the plan.
 * The price is a call for each row wherever the comparison ends up as a filter. For an array that call
 * parses every element, so an array is shown only where no other policy could find the rows in its place.
 */
export function showPlanner(
  tables: readonly TableState[],
  { fields, boundaries, settingBypass }: Reading,
): TableState[] {
  const readOnce = new Set(
    boundaries
      .filter((boundary) => boundary.readOnce)
      .flatMap((boundary) =>
        (boundary.alsoVisible === undefined ? (['all'] as const) : COMMANDS).map(
          (command) => quoteRelation(boundary.table) + policyNameOf(boundary, command),
        ),
      ),
  )
  // Most clauses come up many times: in both clauses of a policy, for each command, on each table.
  const known = new Map<string, string>()
  return tables.map((table) => {
    const filters = table.policies.flatMap(({ command, using }) =>
      (command === 'all' || command === 'select') && using !== null && using !== 'true' ? [using] : [],
    )
    const show = (clause: string | null): string | null => {
      if (clause === null) return null
      const alone = filters.every((filter) => filter === clause)
      // PostgreSQL joins every policy to the test of the bypass setting by OR.
      const shown = settingBypass ? 'none' : alone ? 'scalars and arrays' : 'scalars'
      const text = known.get(`${shown}:${clause}`) ?? respell(clause, fields, shown)
      known.set(`${shown}:${clause}`, text)
      return text
    }
    const policies = table.policies.map((policy) =>
      readOnce.has(quoteRelation(table) + policy.name)
        ? policy
        : { ...policy, using: show(policy.using), withCheck: show(policy.withCheck) },
    )
    return { ...table, policies }
  })
}
