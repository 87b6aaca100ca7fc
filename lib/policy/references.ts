import type { Report } from '../base/invalid-argument.js'
import { portableExpression } from '../base/portable-sql.js'
import {
  displayName,
  displayRelation,
  nameProblem,
  quoteIdentifier,
  quoteRelation,
} from '../base/sql-text.js'
import { isSelectable } from './boundary-policies.js'
import type { Declaration } from './declarations.js'
import type { ExpressionCompiler } from './expression-compiler.js'
import { generatedName } from './generated-name.js'
import { readParent } from './read-boundaries.js'
import type { FunctionState, PolicyState, RelationName, TableState } from './security-state.js'

/** One `references`: a writer may set `table.column` only to NULL, or to the `target.key` of a row that it sees. */
export interface Reference {
  readonly table: RelationName
  readonly column: string
  readonly target: RelationName
  readonly key: string
}

export function readReferences(
  table: RelationName,
  declarations: readonly Declaration[],
  compiler: ExpressionCompiler,
  report: Report,
): Reference[] {
  return declarations.flatMap((declaration) => {
    if (declaration.call !== 'references') return []
    const problem = nameProblem(declaration.column)
    if (problem) {
      report(`the column of references() ${problem}`)
      return []
    }
    try {
      const { parent: target, key } = readParent(declaration.target, compiler)
      return { table, column: compiler.column(declaration.relation, declaration.column), target, key }
    } catch (error) {
      report(`the target of references() ${(error as Error).message}`)
      return []
    }
  })
}

function functionName({ target, key }: Reference): RelationName {
  return { schema: target.schema, name: generatedName('rls_sees_', `${target.name}_${key}`) }
}

/** With no `using`, the policy hides no row and costs a read nothing. */
export function referencePolicy(reference: Reference): PolicyState {
  const { table, target, key } = reference
  const column = quoteIdentifier(reference.column)
  const isOwnTable = quoteRelation(table) === quoteRelation(target)
  const cases = [
    `${column} is null`,
    // A new row that refers to itself is not in the table yet.
    ...(isOwnTable ? [`${column} = ${quoteIdentifier(key)}`] : []),
    `${quoteRelation(functionName(reference))}(${column})`,
  ]
  return {
    name: generatedName('rls_references_', reference.column),
    kind: 'restrictive',
    command: 'all',
    roles: ['public'],
    using: null,
    withCheck: cases.join(' or '),
  }
}

/**
 * The lookup is a function for two reasons. PostgreSQL refuses a subquery that leads back to the policy's own
 * table, as in a tree of folders. And only a volatile function sees the rows that its statement has just
 * written, as a foreign key does.
 */
export function referenceFunctions(references: readonly Reference[]): Omit<FunctionState, 'roles'>[] {
  const byKey = references.map((reference): [string, Reference] => [
    `${quoteRelation(reference.target)}.${quoteIdentifier(reference.key)}`,
    reference,
  ])
  return [...new Map(byKey)].map(([key, reference]) => ({
    ...functionName(reference),
    signature: 'anyelement',
    returns: 'boolean',
    volatile: true,
    definer: false,
    searchPath: [],
    body: portableExpression(
      `select exists (select from ${quoteRelation(reference.target)} where ${key} = $1)`,
    ),
  }))
}

/** A target that the caller cannot read would make every write with a value fail. */
export function referenceProblems(
  references: readonly Reference[],
  tables: readonly TableState[],
  role: string | undefined,
): string[] {
  const byName = new Map(tables.map((table) => [quoteRelation(table), table]))
  return references.flatMap(({ table, column, target, key }) => {
    const state = byName.get(quoteRelation(target))
    const listed = state?.grants.find((grant) => grant.role === role)?.columns?.select
    const problem =
      (!state && 'is not declared') ||
      (state?.enabled && !isSelectable(state) && 'has no permissive policy for select') ||
      (listed?.includes(key) === false && `hides ${displayName(key)} with columns()`)
    return problem
      ? `${displayRelation(table)}: ${displayName(column)} references ${displayRelation(target)}, which ${problem}, so it could only be NULL: let the role read that key, or drop references()`
      : []
  })
}
