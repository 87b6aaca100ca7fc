import { isFiltered } from '../../analysis/access/privileges.js'
import type { RoleGraph } from '../../analysis/access/role-graph.js'
import type { BareRelation } from '../../catalog/catalog.js'
import type { CatalogIndex } from '../../catalog/catalog-index.js'
import type { AppColumn, AppRelation } from './app-relation.js'
import type { PathKind } from './verification.js'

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
  readonly columns: ReadonlyMap<string, AppColumn>
  /** Whose rights a view reads the table with: the caller's, or its owner's. `exempt` is an owner that no policy binds. */
  readonly rights: 'caller' | 'owner' | 'exempt'
  /** Whether a trigger or a rule on the way may change what is written. */
  readonly rewrites: boolean
}

type AppRelations = ReadonlyMap<string, AppRelation>

/** The table, and every relation that may hold or show its rows. */
export function relatives(index: CatalogIndex<BareRelation>, table: BareRelation): BareRelation[] {
  const family = [table, ...index.descendants(table), ...index.ancestors(table)]
  return [...family, ...index.views(family)]
}

/** The name of the table's column behind one of `relation`, or null if it is computed, as in a UNION. */
function trace(
  related: AppRelations,
  relation: AppRelation | undefined,
  number: number,
): string | null | undefined {
  if (!relation) return undefined
  if (!relation.view) return relation.columns.find((column) => column.number === number)?.name
  const origin = relation.viewWrites?.origins[number - 1]
  return origin ? trace(related, related.get(origin.relation), origin.number) : null
}

function rightsOf(
  graph: RoleGraph,
  related: AppRelations,
  view: AppRelation,
  seen: ReadonlySet<AppRelation> = new Set(),
): Path['rights'] {
  const rights = (view.view?.reads ?? []).flatMap((id) => {
    const read = related.get(id)
    if (!read || seen.has(read)) return []
    // An invoker view checks as the caller even from inside another view.
    if (read.view) return rightsOf(graph, related, read, new Set([...seen, view]))
    if (view.view?.invoker) return read.active ? 'caller' : 'exempt'
    return isFiltered(graph.identity(view.owner), read) ? 'owner' : 'exempt'
  })
  if (view.kind === 'materialized view' || rights.includes('exempt')) return 'exempt'
  return rights.includes('owner') ? 'owner' : 'caller'
}

function viewColumns(
  related: AppRelations,
  view: AppRelation,
  tenant: string | undefined,
): Map<string, AppColumn> {
  const columns = new Map<string, AppColumn>()
  for (const column of view.columns) {
    const origin = trace(related, view, column.number)
    const name = origin === null && column.name === tenant ? tenant : origin
    if (name && !columns.has(name)) columns.set(name, column)
  }
  return columns
}

/** The table itself, then each partition, parent and view that the app holds a privilege on. */
export function findPaths(
  { graph, index }: { graph: RoleGraph; index: CatalogIndex<BareRelation> },
  related: AppRelations,
  table: AppRelation,
  tenant?: string,
): Path[] {
  const asRead = (relations: readonly BareRelation[]): AppRelation[] =>
    relations.flatMap((r) => related.get(r.id) ?? [])
  const rewritingView = [...related.values()].some(({ view, rewrites }) => view && rewrites)
  const path = (via: PathKind, relation: AppRelation): Path => {
    const store = via === 'partition' ? relation : table
    const stores = [store, ...asRead(index.descendants(store))]
    const view = relation.view !== null
    return {
      via,
      relation,
      store,
      stores,
      columns: view
        ? viewColumns(related, relation, tenant)
        : new Map(relation.columns.map((column) => [column.name, column])),
      rights: view ? rightsOf(graph, related, relation) : 'caller',
      rewrites: (view && rewritingView) || [relation, ...stores].some(({ rewrites }) => rewrites),
    }
  }
  const others = [
    ...asRead(index.descendants(table)).map((relation) => ['partition', relation] as const),
    ...asRead(index.ancestors(table)).map((relation) => ['parent', relation] as const),
    ...asRead(relatives(index, table).filter(({ view }) => view)).map(
      (view) => [view.kind === 'materialized view' ? 'materialized view' : 'view', view] as const,
    ),
  ]
  return [
    path('table', table),
    ...others.filter(([, relation]) => relation.reachable).map(([via, relation]) => path(via, relation)),
  ]
}
