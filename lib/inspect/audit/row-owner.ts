import type { TableUse } from '../../analysis/database-model.js'
import { type Binding, bindingsOf, isContext } from '../../analysis/expression/bindings.js'
import { partsOf } from '../../analysis/expression/expression.js'
import type { Guard } from '../../analysis/guard.js'
import { isSurrogate, isUniqueAlone } from '../../analysis/keys.js'
import { tenantBindings } from '../../analysis/tenancy.js'
import type { Column, ForeignKey, Relation } from '../../catalog/catalog.js'
import type { Subject } from './subject.js'

/** The column that says whose a row is, and the guard that says so. */
export interface Owner {
  readonly column: string
  readonly guard: Guard
}

/** Every condition of a table's policies that ties its rows to callers, for any role and command. */
export function allBindings(subject: Subject, table: Relation): Binding[] {
  return subject.clauses(table).flatMap(({ expression }) => bindingsOf(expression))
}

/** Whether the column is the id of a tenant itself, as in a table of teams. A new row then takes nothing from anybody. */
export function startsTenant(table: Relation, { column, direct }: Binding): boolean {
  if (!isUniqueAlone(table, column) || table.foreignKeys.some(({ columns }) => columns.includes(column)))
    return false
  return !direct || table.columns.some((candidate) => candidate.name === column && isSurrogate(candidate))
}

/** The column whose default is the caller. `current_user` counts only where some policy goes by it too. */
export function callerColumn(subject: Subject, table: Relation): Column | undefined {
  const parts = (column: Column) => partsOf(subject.reader.clause(table, column.default ?? 'null'))
  const goesByRole = (): boolean =>
    subject.catalog.relations
      .flatMap((other) => allBindings(subject, other))
      .some(({ equals }) => equals && partsOf(equals).some(({ kind }) => kind === 'user'))
  return table.columns.find(
    (column) =>
      column.default !== null &&
      parts(column).some((part) => isContext(part) && (part.kind !== 'user' || goesByRole())),
  )
}

/** The tenant that reads require, or else each column that some policy compares with the caller. */
export function ownersOf(subject: Subject, use: TableUse): Owner[] {
  const owns = (binding: Binding): boolean => !startsTenant(use.table, binding)
  const tenant = tenantBindings(subject, use).find(owns)
  if (tenant) return [{ column: tenant.column, guard: subject.guard(use, 'select') }]
  const owners = new Map<string, Owner>()
  for (const guard of (['update', 'delete', 'select'] as const).map((command) =>
    subject.guard(use, command),
  )) {
    for (const { column } of bindingsOf(guard.whole).filter((binding) => binding.direct && owns(binding)))
      if (!owners.has(column)) owners.set(column, { column, guard })
  }
  const filled = owners.get(callerColumn(subject, use.table)?.name ?? '')
  return filled ? [filled] : [...owners.values()]
}

/** A key to a table whose rows have owners, and that table. */
export interface OwnedParent {
  readonly key: ForeignKey
  readonly parent: Relation
}

/** A key that may be null is followed only to the first table: further on, it is seldom what the row belongs to. */
export function ownedParents(subject: Subject, table: Relation): OwnedParent[] {
  const isRequired = (from: Relation, key: ForeignKey): boolean =>
    from.columns.every(({ name, notNull }) => notNull || !key.columns.includes(name))
  return table.foreignKeys.flatMap((key) => {
    const reached = new Set(subject.index.relations([key.target]))
    for (const parent of reached) {
      if (parent === table) continue
      if (parent.enabled && allBindings(subject, parent).length > 0) return { key, parent }
      if (parent.enabled || !isRequired(table, key)) continue
      const targets = parent.foreignKeys
        .filter((next) => isRequired(parent, next))
        .map(({ target }) => target)
      for (const next of subject.index.relations(targets)) reached.add(next)
    }
    return []
  })
}
