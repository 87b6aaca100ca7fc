import { displayRoutine } from '../../../analysis/access/actor.js'
import { isFiltered } from '../../../analysis/access/privileges.js'
import { bindingsOf, isContext } from '../../../analysis/expression/bindings.js'
import { type Expression, partsOf, withoutCasts } from '../../../analysis/expression/expression.js'
import { constantsOf, failsWith } from '../../../analysis/expression/pinned-values.js'
import { tellsCallersApart } from '../../../analysis/expression/unfiltered-reads.js'
import { isUniqueAlone } from '../../../analysis/keys.js'
import { remember } from '../../../analysis/remember.js'
import { isWatched } from '../../../analysis/tenancy.js'
import { groupBy } from '../../../base/group-by.js'
import { displayName, displayNames, displayRelation } from '../../../base/sql-text.js'
import { advice } from '../fix-sql.js'
import { allBindings } from '../row-owner.js'
import { at, type Fault, type Rule } from '../rule.js'
import { defaultPins, wantedBy } from '../self-service.js'
import type { RoutineAccess, Subject } from '../subject.js'
import {
  editsOf,
  isAlwaysBeside,
  lookupsThroughViews,
  promotes,
  type Trust,
  writesOwnRows,
} from '../trust.js'
import { mendTrust } from '../trust-fix.js'

/** Whether a function checks nothing about its caller or its arguments that a stranger would fail. */
function checksNothing(body: Expression): boolean {
  const reads = (part: Expression): boolean =>
    part.kind === 'query' && (part.sources.length > 0 || part.conditions.length > 0)
  const guards = partsOf(body).flatMap((part) =>
    part.kind === 'other' ? (part.guard?.args ?? []) : part.kind === 'and' && part.exit ? part.args : [],
  )
  return (
    !partsOf(body).some((part) => part.kind === 'unreadable' || reads(part)) &&
    !guards.some((guard) => tellsCallersApart(guard, isContext))
  )
}

/** A function such as `add_member(team)`, which inserts the trusted row for any team that it is given. */
function* judgeRoutine(subject: Subject, access: RoutineAccess, trusts: readonly Trust[]): Iterable<Fault> {
  const { routine, actor } = access
  if (!routine.definer || !actor.canCall(routine)) return
  const body = subject.reader.routine(routine)
  for (const { table, values } of partsOf(body).flatMap(
    (part) => (part.kind === 'query' && part.insert) || [],
  )) {
    if (isFiltered(subject.graph.identity(routine.owner), table) || !checksNothing(body)) continue
    const isChosen = (column: string): boolean => {
      const value = values.has(column) ? withoutCasts(values.get(column) as Expression) : undefined
      return value?.kind === 'other' && value.given === 'argument' && !isWatched(table, 'insert', column)
    }
    const pins = new Map(
      defaultPins(
        subject,
        table,
        table.columns.filter(({ name }) => !values.has(name)),
      ),
    )
    for (const [column, value] of values) {
      const constants = constantsOf(value)
      if (constants) pins.set(column, constants)
    }
    const trust = trusts.find(
      ({ lookup, trusting }) =>
        lookup.table === table &&
        trusting.actor.role === actor.role &&
        !lookup.parent &&
        lookup.keys.length > 0 &&
        lookup.keys.every(isChosen) &&
        !failsWith(pins, wantedBy(lookup)),
    )
    if (!trust) continue
    const columns = displayNames(trust.lookup.keys)
    yield {
      ...at({ actor, path: actor.pathToRoutine(routine) }, routine),
      detail: `(${routine.signature})`,
      message: `Policy "${trust.clause.policy.name}" on ${displayRelation(trust.trusting.table)} trusts ${columns} of ${displayRelation(table)}, and ${displayRoutine(routine)} inserts a row with any value there, with no check of its caller.`,
      fix: advice(
        `Have the function check that its caller may grant that ${columns}, or revoke execute on it.`,
      ),
    }
  }
}

export const trustedTableWritable: Rule = {
  name: 'trusted-table-writable',
  severity: 'error',
  summary: 'The role can edit the membership table or column that a policy trusts.',
  *judge(subject) {
    const trusts = subject.filtered.flatMap((trusting) =>
      subject
        .clausesInUse(trusting)
        .flatMap((clause) =>
          lookupsThroughViews(subject, clause.expression).map((lookup) => ({ trusting, clause, lookup })),
        ),
    )
    const peersOf = groupBy(trusts, ({ lookup }) => lookup.table.id)
    const byTable = groupBy(subject.accesses, ({ table }) => table.id)
    const holesOf = remember((trust: Trust) =>
      (byTable.get(trust.lookup.table.id) ?? [])
        .filter(({ actor }) => actor.role === trust.trusting.actor.role)
        .map((access) => ({
          access,
          edits: editsOf(subject, access, trust, peersOf.get(access.table.id) ?? []),
        }))
        .filter(({ edits }) => edits.length > 0),
    )
    for (const trust of trusts.filter((candidate) => holesOf(candidate).length > 0)) {
      const { trusting, clause, lookup } = trust
      // A choice such as "my current team" opens nothing if a lookup that cannot be edited checks it again.
      const checksAgain = (other: Expression, own: Expression): boolean =>
        bindingsOf(other).some((a) => a.lookup && bindingsOf(own).some((b) => a.column === b.column)) &&
        trusts.every(
          (peer) =>
            peer.trusting !== trusting ||
            !partsOf(other).includes(peer.lookup.query) ||
            holesOf(peer).length === 0,
        )
      const isPromotion = holesOf(trust).some(({ edits }) => edits.some((edit) => promotes(trust, edit)))
      if (!isPromotion && isAlwaysBeside(subject, trust, checksAgain)) continue
      const policy = `Policy "${clause.policy.name}" on ${displayRelation(trusting.table)}`
      for (const { access, edits } of holesOf(trust)) {
        const peers = peersOf.get(access.table.id) ?? []
        const columns = displayNames([...new Set(edits.flatMap((edit) => edit.columns))])
        const role = displayName(access.actor.role)
        // Adding somebody to one's own team shows that user's profile, which most apps accept.
        const showsUsers = allBindings(subject, trusting.table).some(
          ({ column, direct }) => direct && isUniqueAlone(trusting.table, column),
        )
        const isMild =
          showsUsers &&
          clause.policy.command === 'select' &&
          !edits.some(({ command }) => writesOwnRows(subject, access, command, [trust]))
        yield {
          ...at(access, lookup.table),
          ...(isMild && { severity: 'warning' }),
          detail: columns,
          message: `${policy} trusts ${columns} here, and ${role} can ${edits.map(({ command }) => command).join(' or ')} that to give itself access.`,
          fix: mendTrust(subject, access, edits, peers, columns),
          cause: {
            key: policy,
            message: `${policy} trusts columns of these tables that ${role} can write to give itself access.`,
          },
        }
      }
    }
    for (const access of subject.routines) yield* judgeRoutine(subject, access, trusts)
  },
}
