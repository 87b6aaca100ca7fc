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
import { failsToRun, LATENT } from '../policy-circles.js'
import { allBindings } from '../row-owner.js'
import { at, type Fault, type Rule } from '../rule.js'
import { defaultPins, wantedBy } from '../self-service.js'
import type { Access, RoutineAccess, Subject } from '../subject.js'
import {
  banListFinder,
  type Edit,
  editsOf,
  isAlwaysBeside,
  lookupsThroughViews,
  mergeEdits,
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

function describeHole(
  subject: Subject,
  access: Access,
  trust: Trust,
  edits: readonly Edit[],
): Omit<Fault, 'fix'> {
  const { trusting, clause } = trust
  const policy = `Policy "${clause.policy.name}" on ${displayRelation(trusting.table)}`
  const columns = displayNames([...new Set(edits.flatMap((edit) => edit.columns))])
  const harm = `${columns} here, and ${displayName(access.actor.role)} can ${edits.map(({ command }) => command).join(' or ')} that to give itself access.`
  // Adding somebody to one's own team shows that user's profile, which most apps accept.
  const showsUsers =
    clause.policy.command === 'select' &&
    allBindings(subject, trusting.table).some(
      ({ column, direct }) => direct && isUniqueAlone(trusting.table, column),
    ) &&
    !edits.some(({ command }) => writesOwnRows(subject, access, command, [trust]))
  // Anybody may follow anybody, and then sees what followers see.
  const isFollowing = clause.policy.command === 'select' && /follow/i.test(access.table.name)
  const fails = failsToRun(subject, trusting, clause)
  return {
    ...at(access, access.table),
    ...((showsUsers || isFollowing || fails) && { severity: 'warning' }),
    detail: columns,
    message: `${policy} trusts ${harm}${fails ? LATENT : ''}`,
    cause: { key: access.table.id, message: `${policy}, among others, trusts ${harm}${fails ? LATENT : ''}` },
  }
}

export const trustedTableWritable: Rule = {
  name: 'trusted-table-writable',
  severity: 'error',
  summary: 'The role can edit the membership table or column that a policy trusts.',
  *judge(subject) {
    const isBanList = banListFinder(subject)
    const all = subject.filtered.flatMap((trusting) =>
      subject
        .clausesInUse(trusting)
        .flatMap((clause) =>
          lookupsThroughViews(subject, clause.expression).map((lookup) => ({ trusting, clause, lookup })),
        ),
    )
    const trusts = all.filter((trust) => !isBanList(trust))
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
    const counts = (trust: Trust): boolean => {
      if (holesOf(trust).some(({ edits }) => edits.some((edit) => promotes(trust, edit)))) return true
      // A choice such as "my current team" opens nothing if a lookup that cannot be edited checks it again.
      const checksAgain = (other: Expression, own: Expression): boolean =>
        bindingsOf(other).some((a) => a.lookup && bindingsOf(own).some((b) => a.column === b.column)) &&
        trusts.every(
          (peer) =>
            peer.trusting !== trust.trusting ||
            !partsOf(other).includes(peer.lookup.query) ||
            holesOf(peer).length === 0,
        )
      return holesOf(trust).length > 0 && !isAlwaysBeside(subject, trust, checksAgain)
    }
    const holes = trusts.filter(counts).flatMap((trust) => holesOf(trust).map((hole) => ({ ...hole, trust })))
    for (const access of new Set(holes.map((hole) => hole.access))) {
      const same = holes.filter((hole) => hole.access === access)
      // One fix for all of them: each by itself would grant again the columns that another took away.
      const fix = mendTrust(
        subject,
        access,
        mergeEdits(same.flatMap(({ edits }) => edits)),
        peersOf.get(access.table.id) ?? [],
      )
      for (const { trust, edits } of same) yield { ...describeHole(subject, access, trust, edits), fix }
    }
    for (const access of subject.routines) yield* judgeRoutine(subject, access, trusts)
  },
}
