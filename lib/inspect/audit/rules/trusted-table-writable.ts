import { grantsOf, isFiltered, may } from '../../../analysis/access/privileges.js'
import { bindingsOf, branchesOf, dependsOnCaller, rowColumns } from '../../../analysis/expression/bindings.js'
import { type Expression, termsOf } from '../../../analysis/expression/expression.js'
import { type Lookup, lookupsOf } from '../../../analysis/expression/lookups.js'
import { SIDES } from '../../../analysis/guard.js'
import { isUniqueAlone } from '../../../analysis/keys.js'
import { canChoose, writesOf } from '../../../analysis/tenancy.js'
import { groupBy } from '../../../base/group-by.js'
import {
  displayName,
  displayNames,
  displayRelation,
  quoteNames,
  quoteRelation,
  quoteRole,
  sqlComment,
} from '../../../base/sql-text.js'
import { lines, revoke } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'
import type { Access, Subject } from '../subject.js'

type Write = 'insert' | 'update'

/** Such as `user_id = (select id from users where auth_id = …)`, which asks who the caller is and no more. */
function findsCaller(term: Expression): boolean {
  const lookups = lookupsOf(term)
  return (
    lookups.length > 0 &&
    lookups.every(
      ({ table, identity, granting }) =>
        granting.length === 1 && identity.some((name) => isUniqueAlone(table, name)),
    )
  )
}

/** Whether any caller can meet a condition, with `column` as it likes, just by writing its own row. */
function isSelfService(condition: Expression, column: string, isCheck: boolean): boolean {
  const passes = (term: Expression): boolean => {
    if (termsOf('or', term).length > 1) return isSelfService(term, column, isCheck)
    if (isCheck && rowColumns(term).includes(column)) return false
    return !dependsOnCaller(term) || bindingsOf(term).some(({ direct }) => direct || findsCaller(term))
  }
  return branchesOf(condition).some((branch) => termsOf('and', branch).every(passes))
}

function editable(
  subject: Subject,
  access: Access,
  { identity, granting, parent }: Lookup,
  command: Write,
): string[] {
  const { table } = access
  const filtered = isFiltered(access.identity, table)
  // A new parent has no children yet, and a protected one can be changed by its own tenant alone.
  if (parent && (filtered || command === 'insert')) return []
  return (filtered ? granting : [...identity, ...granting]).filter(
    (column) =>
      canChoose(access, command, column) &&
      (!filtered ||
        SIDES[command].every((side) =>
          isSelfService(subject.guard(access, command, side).whole, column, side === 'withCheck'),
        )),
  )
}

/** The role keeps its privileges on the other columns. */
function narrowGrants({ identity, table }: Access, command: Write, columns: readonly string[]): string {
  const kept = table.columns
    .map(({ name }) => name)
    .filter((name) => !columns.includes(name) && may(identity, table, command, name))
  const [holder] = grantsOf(identity, table, command)
  return lines(
    revoke(identity, table, [command]),
    command === 'update' &&
      holder &&
      kept.length > 0 &&
      `grant update (${quoteNames(kept)}) on ${quoteRelation(table)} to ${quoteRole(identity.name)};`,
  )
}

/** A view that a policy reads does the looking up in its place. */
function lookupsThroughViews(subject: Subject, expression: Expression): Lookup[] {
  const lookups = lookupsOf(expression)
  const seen = new Set<Lookup['table']>()
  for (const { table } of lookups) {
    if (table.kind !== 'view' || seen.has(table)) continue
    seen.add(table)
    lookups.push(...lookupsOf(subject.reader.view(table)))
  }
  return lookups
}

export const trustedTableWritable: Rule = {
  name: 'trusted-table-writable',
  severity: 'error',
  summary: 'The role can edit the membership table or column that a policy trusts.',
  *judge(subject) {
    const byTable = groupBy(subject.accesses, ({ table }) => table.id)
    for (const trusting of subject.filtered) {
      for (const { policy, expression } of subject.clausesInUse(trusting)) {
        for (const lookup of lookupsThroughViews(subject, expression)) {
          const accesses = byTable
            .get(lookup.table.id)
            ?.filter(({ actor }) => actor.role === trusting.actor.role)
          for (const access of accesses ?? []) {
            const edits = writesOf(subject, access)
              .map((command) => ({ command, columns: editable(subject, access, lookup, command) }))
              .filter(({ columns }) => columns.length > 0)
            if (edits.length === 0) continue
            const columns = displayNames([...new Set(edits.flatMap((edit) => edit.columns))])
            const [view] = access.views
            yield {
              ...at(access, lookup.table),
              detail: columns,
              message: `Policy "${policy.name}" on ${displayRelation(trusting.table)} trusts ${columns} here, and ${displayName(access.actor.role)} can ${edits.map(({ command }) => command).join(' or ')} that to give itself access.`,
              fix: lines(
                sqlComment(
                  'Make these writes through a bypass, or under a policy that checks who grants what.',
                ),
                ...edits.map(({ command, columns }) =>
                  view
                    ? revoke(access.actor.identity, view, [command])
                    : narrowGrants(access, command, columns),
                ),
              ),
            }
          }
        }
      }
    }
  },
}
