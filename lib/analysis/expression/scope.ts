import type { Routine } from '../../catalog/catalog.js'
import type { CatalogIndex } from '../../catalog/catalog-index.js'
import { type Expression, other, type Source, unwrap } from './expression.js'

/** What the names in a piece of SQL can mean. */
export interface Scope {
  readonly index: CatalogIndex
  readonly searchPath: readonly string[]
  /** The FROM clauses around it, innermost first. */
  readonly levels: readonly (readonly Source[])[]
  /** The names that WITH defines. */
  readonly commonTables: readonly string[]
  /** A function's parameters and variables, by name and as `$1`. */
  readonly variables: ReadonlyMap<string, Expression>
  readonly expand: (routine: Routine, inputs: readonly Expression[]) => Expression
}

/** A field of a record that `select … into` filled is that query, for the one column. */
function fieldOf(record: Expression, name: string): Expression {
  const query = unwrap(
    record.kind === 'other' && record.args.length === 1 ? (record.args[0] as Expression) : record,
  )
  if (query.kind !== 'query') return other(record)
  const source = query.sources.find(({ relation }) =>
    relation?.columns.some((column) => column.name === name),
  )
  if (!source) return other(record)
  const column: Expression = { kind: 'column', name, source, args: [] }
  return { ...query, outputs: [column], args: [column, ...query.args] }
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
  return record ? fieldOf(record, name) : (scope.variables.get(name) ?? other())
}
