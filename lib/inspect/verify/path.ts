import type { AppRelation, Column } from './app-relation.js'
import { isView, type Relation, type RelationGraph } from './relation-graph.js'
import type { PathKind } from './verification.js'
import { viewOrigins } from './view-origins.js'

/** A relation through which the app reaches a table's rows. */
export interface Path {
  readonly via: PathKind
  /** What statements name. */
  readonly relation: AppRelation
  /** Where the rows are kept: the partition on a path through one, otherwise the table. */
  readonly store: AppRelation
  /** The store and its descendants. */
  readonly stores: readonly AppRelation[]
  /** The relation's columns, by the name of the store's column that each one shows. */
  readonly columns: ReadonlyMap<string, Column>
  /** With whose rights a view reads the table: the caller's, or an owner's who is bound by policies or not. */
  readonly rights: 'caller' | 'owner' | 'exempt'
  /** Whether a trigger or a rule on the way may change what is written. */
  readonly rewrites: boolean
}

type AppRelations = ReadonlyMap<string, AppRelation>

/** Every relation that `findPaths` needs the shape of. */
export function relatives(graph: RelationGraph, table: Relation): Relation[] {
  const family = [table, ...graph.descendants(table), ...graph.ancestors(table)]
  return [...family, ...graph.views(family)]
}

/** The name of the table's column behind one of `relation`, or null if it is computed, as in a UNION. */
function trace(
  shapes: AppRelations,
  relation: AppRelation | undefined,
  number: number,
): string | null | undefined {
  if (!relation) return undefined
  if (!isView(relation)) return relation.columns.find((column) => column.number === number)?.name
  const origin = viewOrigins(relation.tree ?? '')[number - 1]
  return !origin || origin.oid === '0' ? null : trace(shapes, shapes.get(origin.oid), origin.number)
}

function rightsOf(
  shapes: AppRelations,
  view: AppRelation,
  seen: ReadonlySet<AppRelation> = new Set(),
): Path['rights'] {
  const rights = view.reads.flatMap((oid) => {
    const read = shapes.get(oid)
    if (!read || seen.has(read)) return []
    // An invoker view checks as the caller even from inside another view.
    if (isView(read)) return rightsOf(shapes, read, new Set([...seen, view]))
    if (view.invoker) return read.active ? 'caller' : 'exempt'
    return read.exempt.includes(view.owner) ? 'exempt' : 'owner'
  })
  if (view.kind === 'm' || rights.includes('exempt')) return 'exempt'
  return rights.includes('owner') ? 'owner' : 'caller'
}

function viewColumns(
  shapes: AppRelations,
  view: AppRelation,
  tenant: string | undefined,
): Map<string, Column> {
  const columns = new Map<string, Column>()
  for (const column of view.columns) {
    const origin = trace(shapes, view, column.number)
    const name = origin === null && column.name === tenant ? tenant : origin
    if (name && !columns.has(name)) columns.set(name, column)
  }
  return columns
}

/** The table itself, then each partition, parent and view that the app holds a privilege on. */
export function findPaths(
  graph: RelationGraph,
  shapes: AppRelations,
  table: AppRelation,
  tenant?: string,
): Path[] {
  const shaped = (relations: readonly Relation[]): AppRelation[] =>
    relations.flatMap((r) => shapes.get(r.oid) ?? [])
  const rewritingView = [...shapes.values()].some((shape) => isView(shape) && shape.rewrites)
  const path = (via: PathKind, relation: AppRelation): Path => {
    const store = via === 'partition' ? relation : table
    const stores = [store, ...shaped(graph.descendants(store))]
    const view = isView(relation)
    return {
      via,
      relation,
      store,
      stores,
      columns: view
        ? viewColumns(shapes, relation, tenant)
        : new Map(relation.columns.map((column) => [column.name, column])),
      rights: view ? rightsOf(shapes, relation) : 'caller',
      rewrites: (view && rewritingView) || [relation, ...stores].some(({ rewrites }) => rewrites),
    }
  }
  const others = [
    ...shaped(graph.descendants(table)).map((relation) => ['partition', relation] as const),
    ...shaped(graph.ancestors(table)).map((relation) => ['parent', relation] as const),
    ...shaped(relatives(graph, table).filter(isView)).map(
      (view) => [view.kind === 'm' ? 'materialized view' : 'view', view] as const,
    ),
  ]
  return [
    path('table', table),
    ...others.filter(([, relation]) => relation.reachable).map(([via, relation]) => path(via, relation)),
  ]
}
