import { isColumnKey, isSurrogate } from '../../analysis/keys.js'
import { displayRelation } from '../../base/sql-text.js'
import { closedReason } from './closed-reason.js'
import {
  type DraftTable,
  holdsPeople,
  type LikelyMembership,
  type Placement,
  snakeCase,
  type Tenant,
} from './draft.js'
import { isIsolated, type Placed } from './place-tenant-tables.js'

const LOOKUP =
  /(^|_)(countr(y|ies)|currenc(y|ies)|languages?|locales?|time_?zones?|regions?|plans?|tiers?|status(es)?|types?|kinds?|priorit(y|ies))$/
/** A column that no list of countries or plans has. One that ends in `_id` may refer to a tenant's row with no key. */
const PRIVATE =
  /(^|_)(e_?mail|password|token|secret|hash|phone|address|street|ip|username|path|filename|body|content|payload|(user|owner|account|customer|tenant|org|entity|record|subject|object|resource)_id)(_|$)|_by$/

/** Whether people tell its rows apart by a code or a name, as they do in a list of fixed values. */
function hasNaturalKey({ indexes, columns }: DraftTable): boolean {
  const isNatural = (name: string | null): boolean =>
    columns.some(
      (column) =>
        column.name === name && !isSurrogate(column) && (name !== 'id' || column.baseType !== 'uuid'),
    )
  return indexes.some(
    (index) => isColumnKey(index) && index.columns.every(isNatural) && index.columns.join() !== 'id',
  )
}

/** To share a tenant's table by mistake is a leak, so every sign has to point the same way. */
function sharedReason(table: DraftTable, placed: Placed, referred: ReadonlySet<string>): string | undefined {
  const name = snakeCase(table.name)
  const targets = table.foreignKeys.map(({ target }) => target).filter((target) => target !== table.id)
  if (holdsPeople(table) || table.columns.some((column) => PRIVATE.test(snakeCase(column.name))))
    return undefined
  if (!targets.every((target) => placed.get(target)?.kind === 'shared')) return undefined
  const onlyNames =
    table.columns.length <= 3 && table.columns.some((column) => /^(name|label|code)$/.test(column.name))
  const linked = referred.has(table.id) || targets.length > 0
  if (!LOOKUP.test(name) && !(linked && (hasNaturalKey(table) || onlyNames))) return undefined
  return 'It looks like a list of fixed values, so every tenant may read all of it.'
}

/** The tables that tenants' rows lead to, along any number of foreign keys. */
function referredByTenants(tables: readonly DraftTable[], placed: Placed): Set<string> {
  const keys = new Map(tables.map(({ id, foreignKeys }) => [id, foreignKeys]))
  const reached = new Set(placed.keys())
  for (const id of reached) for (const { target } of keys.get(id) ?? []) reached.add(target)
  return reached
}

/** Shares the lists of fixed values, and closes the rest. */
export function placeOtherTables(tables: readonly DraftTable[], placed: Placed): void {
  const referred = referredByTenants(tables, placed)
  const left = (): DraftTable[] => tables.filter(({ id }) => !placed.has(id))
  for (let before = -1; before !== placed.size; ) {
    before = placed.size
    for (const table of left()) {
      const why = table.enabled ? undefined : sharedReason(table, placed, referred)
      if (why) placed.set(table.id, { table, kind: 'shared', commands: ['select'], why })
    }
  }
  const schemas = new Set([...placed.values()].filter(isIsolated).map(({ table }) => table.schema))
  for (const table of left()) {
    placed.set(
      table.id,
      schemas.has(table.schema)
        ? { table, kind: 'closed', ...closedReason(table, tables, placed) }
        : { table, kind: 'left out', why: "Its schema holds no tenant's table." },
    )
  }
}

/** Declares each view that would show a tenant what it shows today, less the other tenants' rows. */
export function placeViews(
  views: readonly DraftTable[],
  placed: Placed,
  all: ReadonlyMap<string, DraftTable>,
  version: number,
): void {
  const place = (table: DraftTable): Placement => {
    const known = placed.get(table.id)
    if (known || !views.includes(table)) return known ?? { table, kind: 'left out', why: '' }
    // Views can be made to read each other in a circle.
    placed.set(table.id, { table, kind: 'left out', why: '' })
    const reads = (table.view?.reads ?? [])
      .flatMap((id) => (id === table.id ? [] : (all.get(id) ?? [])))
      .map(place)
    const shut = reads.find(({ kind }) => kind === 'closed' || kind === 'left out')
    const why =
      (table.kind === 'materialized view' && 'No policy can filter a materialized view.') ||
      (version < 15 && 'A view can obey policies only from PostgreSQL 15.') ||
      (shut && `It reads ${displayRelation(shut.table)}, which is ${shut.kind}.`)
    const placement: Placement = why
      ? { table, kind: 'left out', why }
      : { table, kind: 'view', why: 'It obeys the policies of its tables.' }
    placed.set(table.id, placement)
    return placement
  }
  views.forEach(place)
}

/** A table with a tenant and a user, which is unique for the two or is named for its members. */
export function likelyMembership(
  placed: Placed,
  tenant: Tenant,
  all: ReadonlyMap<string, DraftTable>,
): LikelyMembership | undefined {
  const found: (LikelyMembership & { score: number })[] = []
  for (const placement of placed.values()) {
    if (placement.kind !== 'column' || placement.table === tenant.table) continue
    const { table, column } = placement
    for (const { columns, target, targetColumns } of table.foreignKeys) {
      const users = all.get(target)
      if (!users || columns.length > 1 || isIsolated(placed.get(target)) || !holdsPeople(users)) continue
      const pair = [column, columns[0]].sort().join()
      const unique = table.indexes.some(
        (index) => isColumnKey(index) && index.columns.toSorted().join() === pair,
      )
      const named = /member|(^|_)users?(_|$)/.test(snakeCase(table.name))
      const user = { column: `${columns[0]}`, table: users, key: `${targetColumns[0]}` }
      if (unique || named) found.push({ table, tenant: column, user, score: Number(unique) + Number(named) })
    }
  }
  return found.sort((a, b) => b.score - a.score)[0]
}
