import { dependsOnCaller } from '../../analysis/expression/bindings.js'
import { lookupsOf } from '../../analysis/expression/lookups.js'
import { operands } from '../../analysis/expression/split-condition.js'
import { isOpenToAll, waysOf } from '../../analysis/expression/ways.js'
import { type Clause, isAlwaysTrue } from '../../analysis/guard.js'
import { groupBy } from '../../base/group-by.js'
import type { Relation } from '../../catalog/catalog.js'
import { addPolicy, advice, alterClause, lines } from './fix-sql.js'
import type { LooseWrite } from './loose-writes.js'
import { ownerCondition } from './owner-condition.js'
import type { Subject } from './subject.js'

function narrowed(clause: Clause, conditions: readonly string[]): string {
  const [only, ...more] = conditions
  const replaces =
    only && more.length === 0 && (isAlwaysTrue(clause) || operands(clause.text, 'or').includes(only))
  return replaces ? only : [clause.text, ...conditions].map((sql) => `(${sql})`).join(' and ')
}

/** What the clause should require, unless that could shut out somebody whom it is there for. */
function safeCondition(
  subject: Subject,
  table: Relation,
  { owner, clause, side }: LooseWrite,
): string | undefined {
  const sql = owner && ownerCondition(subject, table, owner)
  if (!owner || sql === undefined) return undefined
  const asked = lookupsOf(clause.expression).flatMap(({ ranks }) => ranks)
  const shutsOut = lookupsOf(subject.reader.clause(table, sql)).some(
    // A row cannot vouch for its own membership, and a reader may need a rank that this writer does not.
    (lookup) =>
      (side === 'withCheck' && lookup.table === table) || lookup.ranks.some((rank) => !asked.includes(rank)),
  )
  // Such as a policy that lets anybody redeem an invitation.
  const isForStrangers =
    !dependsOnCaller(clause.expression) &&
    !isAlwaysTrue(clause) &&
    waysOf(owner.guard.whole).some(isOpenToAll)
  return shutsOut || isForStrangers ? undefined : sql
}

/** One script for all that is wrong with a policy, since a fix of one side alone would leave the other open. */
export function mendWrites(subject: Subject, table: Relation, faults: readonly LooseWrite[]): string {
  const conditions = new Map(faults.map((fault) => [fault, safeCondition(subject, table, fault)]))
  if ([...conditions.values()].includes(undefined))
    return advice(
      "Have the policy's writes require that the row be the caller's. Keep any wider branch in a policy for select.",
    )
  const conditionsOf = (some: readonly LooseWrite[]): string[] => [
    ...new Set(some.flatMap((fault) => conditions.get(fault) ?? [])),
  ]
  const statements = [...groupBy(faults, ({ side }) => side).values()].flatMap((same) => {
    const { clause, side } = same[0] as LooseWrite
    const { policy } = clause
    const alter = alterClause(table, { policy, side }, narrowed(clause, conditionsOf(same)))
    // The USING of a policy for all commands serves reads too, and those have to stay as they are.
    if (policy.command !== 'all' || side === 'withCheck') return alter
    if (policy.kind === 'permissive')
      return [addPolicy(table, policy, 'select', `using (${clause.text})`), alter]
    return (['update', 'delete'] as const).map((command) =>
      addPolicy(table, policy, command, `using (${conditionsOf(same).join(' and ')})`),
    )
  })
  return lines(...statements)
}
