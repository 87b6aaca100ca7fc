import { bindingsOf } from '../../../analysis/expression/bindings.js'
import { isTableKey, isUniqueAlone } from '../../../analysis/keys.js'
import { canChoose, sameTenant, tenantBindings, writesOf } from '../../../analysis/tenancy.js'
import {
  displayName,
  displayNames,
  displayRelation,
  quoteIdentifier,
  quoteNames,
  quoteRelation,
  sqlComment,
} from '../../../base/sql-text.js'
import type { ForeignKey, Relation } from '../../../catalog/catalog.js'
import type { Boundary } from '../../../policy/boundary.js'
import { generatedName } from '../../../policy/generated-name.js'
import { compareRelations } from '../../../policy/security-state.js'
import { advice, lines, replaceForeignKey } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'
import type { Subject } from '../subject.js'

/** Whether both ends have a boundary, and one has it through a parent, so that no tenant column can join them. */
function lacksTenantColumn({ registry }: Subject, ends: readonly Relation[]): boolean {
  if (!registry) return false
  const { boundaries, memberBoundaries, parents } = registry
  const isAmong = (all: readonly Boundary[]) => (end: Relation) =>
    all.some(({ table }) => compareRelations(table, end) === 0)
  return ends.every(isAmong([...boundaries, ...memberBoundaries, ...parents])) && ends.some(isAmong(parents))
}

/** The form that checks a key of one column, with no change to the table. */
function referencesCall(
  subject: Subject,
  table: Relation,
  key: ForeignKey,
  target: Relation,
): string | undefined {
  if (!subject.declared(table) || key.columns.length > 1) return undefined
  const name = [
    ...(target.schema === table.schema ? [] : [target.schema]),
    target.name,
    ...key.targetColumns,
  ].join('.')
  return `.references(${JSON.stringify(key.columns[0])}, ${JSON.stringify(name)}) on ${displayRelation(table)}`
}

function widen(
  table: Relation,
  key: ForeignKey,
  target: Relation,
  [own, theirs]: [string, string],
  version: number,
): string {
  const sets = key.onDelete.startsWith('set')
  if (key.onUpdate.startsWith('set') || (sets && version < 15)) {
    return sqlComment(
      `Add ${displayName(own)} to both sides of the key. Its SET action would then clear that column too, so replace the action with a trigger.`,
    )
  }
  const wide = { ...key, columns: [own, ...key.columns], targetColumns: [theirs, ...key.targetColumns] }
  const isKeyed = target.indexes.some(
    (index) => isTableKey(index) && index.columns.toSorted().join() === wide.targetColumns.toSorted().join(),
  )
  return lines(
    sqlComment('Under FORCE an owner validates no rows: run this in withoutPolicies(), or as a superuser.'),
    // Several keys may need the same index, so it has a name and can be asked for twice.
    !isKeyed &&
      `create unique index if not exists ${quoteIdentifier(generatedName('', `${target.name}_${wide.targetColumns.join('_')}_unique`))} on ${quoteRelation(target)} (${quoteNames(wide.targetColumns)});`,
    replaceForeignKey(table, wide, target, sets ? ` (${quoteNames(key.columns)})` : ''),
  )
}

export const crossTenantForeignKey: Rule = {
  name: 'cross-tenant-foreign-key',
  severity: 'warning',
  summary: "A foreign key lets a row point at another tenant's.",
  *judge(subject) {
    for (const access of subject.filtered) {
      const { table, identity } = access
      for (const key of table.foreignKeys) {
        const [target] = subject.index.relations([key.target])
        if (!target) continue
        const mine = tenantBindings(subject, access).filter(({ column }) => !key.columns.includes(column))
        const targets = tenantBindings(subject, { table: target, identity }).filter(
          ({ column }) => !key.targetColumns.includes(column) && !isUniqueAlone(target, column),
        )
        const pairs = mine.flatMap((a) =>
          targets.filter((b) => sameTenant(a, b)).map((b): [string, string] => [a.column, b.column]),
        )
        const [pair] = pairs
        const coveredBy = (other: ForeignKey): boolean =>
          other.target === key.target &&
          key.columns.every((column) => other.columns.includes(column)) &&
          tenantBindings(subject, access).some(({ column }) => other.columns.includes(column))
        if ((!pair && !lacksTenantColumn(subject, [table, target])) || table.foreignKeys.some(coveredBy))
          continue

        const isFree = (command: 'insert' | 'update'): boolean =>
          key.columns.some((column) => canChoose(access, command, column)) &&
          !bindingsOf(subject.guard(access, command, 'withCheck').whole).some(({ column }) =>
            key.columns.includes(column),
          )
        if (!writesOf(subject, access).some(isFree)) continue
        const tenant = pair ? displayName(pair[0]) : 'the tenant'
        const call = referencesCall(subject, table, key, target)
        yield {
          ...at(access, table),
          detail: key.name,
          message: `Foreign keys ignore policies and ${displayName(key.name)} leaves out ${tenant}, so ${displayNames(key.columns)} can point at another tenant's row of ${displayRelation(target)}.`,
          cause: {
            key: tenant,
            message: `Foreign keys ignore policies, and keys of these tables leave out ${tenant}, so a row can point at another tenant's.`,
          },
          fix: pair
            ? lines(
                call && advice(`Declare ${call}, or widen the key.`),
                widen(table, key, target, pair, subject.catalog.server.version),
              )
            : advice(
                call
                  ? `Declare ${call}.`
                  : `Have the policies for writes check that the row which ${displayName(key.name)} names is visible.`,
              ),
        }
      }
    }
  },
}
