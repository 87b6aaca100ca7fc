import { checkFlag, checkKeys, isRecord, type Report } from '../base/invalid-argument.js'
import { nameProblem } from '../base/sql-text.js'
import type { ContextField } from '../context/context-field.js'
import type { DeclaredBoundary, MemberBoundary } from './boundary.js'
import type { CompiledMembership } from './compile-membership.js'
import { readSettingSql } from './context-sql.js'
import type { Declaration, DeclaredMembership, ExactKey, ParentOptions } from './declarations.js'
import { compileClause } from './expand-policy.js'
import type { ExpressionCompiler } from './expression-compiler.js'
import { readCommands, readScalarField } from './option-checks.js'
import { type ColumnDefault, type Command, compareText, type RelationName } from './security-state.js'

type Call<Name> = Extract<Declaration, { call: Name }>

export interface BoundaryReading {
  readonly compiler: ExpressionCompiler
  readonly fields: readonly ContextField[]
  /** Undefined for one that has problems of its own. */
  readonly memberships: ReadonlyMap<DeclaredMembership, CompiledMembership | undefined>
}

export interface TableBoundaries {
  readonly boundaries: readonly DeclaredBoundary[]
  readonly defaults: readonly ColumnDefault[]
}

function readAllow({ allow }: ParentOptions, report: Report): Command[] {
  return allow === 'none' ? [] : readCommands('allow', allow ?? 'all', report)
}

export function readParent(
  parent: string | ExactKey,
  compiler: ExpressionCompiler,
): { parent: RelationName; key: string } {
  const dot = typeof parent === 'string' ? parent.lastIndexOf('.') : -1
  if (dot <= 0 && !isRecord(parent)) throw new Error("must be a table and its key, such as 'projects.id'")
  const [table, key] =
    typeof parent === 'string' ? [parent.slice(0, dot), parent.slice(dot + 1)] : [parent, parent.key]
  const relation = compiler.relation(table)
  const problem = [relation.schema, relation.name, key].map(nameProblem).find(Boolean)
  if (problem) throw new Error(`has a name that ${problem}`)
  return { parent: relation, key: compiler.column(table, key) }
}

function readThrough(
  table: RelationName,
  { relation, column, parent, options }: Call<'isolateThrough'>,
  { compiler }: BoundaryReading,
  report: Report,
): DeclaredBoundary[] {
  checkKeys(options, ['allow'], report)
  const allow = readAllow(options, report)
  try {
    return [{ table, column: compiler.column(relation, column), ...readParent(parent, compiler), allow }]
  } catch (error) {
    report(`isolateThrough's parent ${(error as Error).message}`)
    return []
  }
}

function readBy(
  table: RelationName,
  { relation, column: name, by, options }: Call<'isolateBy'>,
  { compiler, fields, memberships }: BoundaryReading,
  report: Report,
): DeclaredBoundary[] {
  checkKeys(
    options,
    ['allow', 'alsoVisible', ...(typeof by === 'object' ? [] : ['default', 'readOnce'])],
    report,
  )
  checkFlag('readOnce', options.readOnce, report)
  checkFlag('default', options.default, report)
  const alsoVisible = compileClause(
    'alsoVisible',
    options.alsoVisible,
    (e) => compiler.expression(relation, e),
    report,
  )
  const column = compiler.column(relation, name)
  const common = {
    table,
    column,
    allow: readAllow(options, report),
    ...(alsoVisible !== null && { alsoVisible }),
  }
  if (typeof by !== 'object') {
    const field = readScalarField('isolateBy', by, fields, report)
    return field ? [{ ...common, field, readOnce: options.readOnce === true }] : []
  }
  if (!memberships.has(by))
    report("isolateBy takes a context field's name, or what this registry's membership() returned")
  const membership = memberships.get(by)
  if (!membership) return []
  if (!isOwnBoundary({ ...common, membership })) return [{ ...common, membership }]
  if (options.allow !== undefined && common.allow.some((command) => command !== 'select'))
    report('`allow` would let every member write memberships: give membership() `managedBy` instead')
  return [{ ...common, membership, allow: common.allow.filter((command) => command === 'select') }]
}

function isOwnBoundary({ table, column, membership }: MemberBoundary): boolean {
  return (
    membership.table.schema === table.schema &&
    membership.table.name === table.name &&
    membership.tenant === column
  )
}

/** The boundaries that a table's calls declare. */
export function readBoundaries(
  table: RelationName,
  declarations: readonly Declaration[],
  reading: BoundaryReading,
  report: Report,
): TableBoundaries {
  const boundaries: DeclaredBoundary[] = []
  const defaults: ColumnDefault[] = []
  for (const declaration of declarations) {
    if (declaration.call !== 'isolateBy' && declaration.call !== 'isolateThrough') continue
    const problem = nameProblem(declaration.column)
    if (problem) report(`${declaration.call}'s column ${problem}`)
    else if (declaration.call === 'isolateThrough')
      boundaries.push(...readThrough(table, declaration, reading, report))
    else {
      for (const boundary of readBy(table, declaration, reading, report)) {
        boundaries.push(boundary)
        // A default cannot hold a sub-select.
        if ('field' in boundary && declaration.options.default)
          defaults.push({ column: boundary.column, expression: readSettingSql(boundary.field) })
      }
    }
  }

  // A membership protects its own table, unless a call has spelt that boundary out to give it options.
  for (const declaration of declarations) {
    const membership = declaration.call === 'membership' && reading.memberships.get(declaration)
    if (
      !membership ||
      boundaries.some((b) => 'membership' in b && b.membership === membership && isOwnBoundary(b))
    )
      continue
    boundaries.push({ table, column: membership.tenant, membership, allow: ['select'] })
  }
  return { boundaries, defaults: defaults.sort((a, b) => compareText(a.column, b.column)) }
}
