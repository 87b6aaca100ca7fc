import type { Routine } from '../snapshot/snapshot.js'
import type { SnapshotIndex } from '../snapshot/snapshot-index.js'
import { type Expression, other, type Source } from './expression.js'

/** What the names in a piece of SQL can mean. */
export interface Scope {
  readonly index: SnapshotIndex
  readonly searchPath: readonly string[]
  /** The FROM clauses around it, innermost first. */
  readonly levels: readonly (readonly Source[])[]
  /** The names that WITH defines. */
  readonly commonTables: readonly string[]
  /** A function's parameters and variables, by name and as `$1`. */
  readonly variables: ReadonlyMap<string, Expression>
  readonly expand: (routine: Routine, inputs: readonly Expression[]) => Expression
}

/** As in PostgreSQL, the innermost column of that name wins, even over a parameter. */
export function resolveName(names: readonly string[], scope: Scope): Expression {
  const name = names.at(-1) ?? '*'
  const qualifier = names.at(-2)
  const fits = ({ alias, relation }: Source): boolean =>
    qualifier === undefined
      ? (relation?.columns.some((column) => column.name === name) ?? false)
      : alias === qualifier
  const source = scope.levels.flat().find(fits)
  if (source) return { kind: 'column', name, source, args: [] }
  const record = qualifier === undefined ? undefined : scope.variables.get(qualifier)
  return record ? other(record) : (scope.variables.get(name) ?? other())
}
