import { type Binding, bindingsOf, selfComparisons } from '../../analysis/expression/bindings.js'
import { type Expression, partsOf } from '../../analysis/expression/expression.js'
import { contradict } from '../../analysis/expression/pinned-values.js'
import { isOpenToAll, type Way, waysOf } from '../../analysis/expression/ways.js'
import { admitsAnyUser, type Clause, type Guard, isAlwaysTrue } from '../../analysis/guard.js'
import { canChoose, writesOf } from '../../analysis/tenancy.js'
import { displayName } from '../../base/sql-text.js'
import { type Owner, ownersOf } from './row-owner.js'
import type { Access, Subject } from './subject.js'

/** A clause that lets a write cross from one tenant to another. */
export interface LooseWrite {
  readonly clause: Clause
  readonly command: 'insert' | 'update' | 'delete'
  /** Whether it reaches others' rows, or lets a new row be somebody else's. */
  readonly side: Clause['side']
  /** What the clause should require. Undefined if several columns could be meant. */
  readonly owner: Owner | undefined
  /** These two complete "Policy p …, so the role can …". */
  readonly fault: string
  readonly harm: string
  /** Whether the row has to stay in the writer's team, and can only go to another of its members. */
  readonly staysInside?: boolean
}

const openWays = ({ whole }: Guard): Way[] =>
  waysOf(whole).filter((terms) => isOpenToAll(terms) && !contradict({ terms }, { terms }))

/** The clauses that a way through their guard is made of. Other rules report those that admit anyone. */
function clausesOn({ permissive, restrictive }: Guard, way: Way): Clause[] {
  return [...permissive, ...restrictive]
    .filter(({ expression }) => selfComparisons(expression).length === 0)
    .filter(({ expression }) => waysOf(expression).some((own) => own.every((term) => way.includes(term))))
}

/** A branch such as `org_id is null` shares rows with everybody. In a policy for writes, everybody can change them. */
export function* sharedRowWrites(subject: Subject, access: Access): Iterable<LooseWrite> {
  const deletes = access.commands.includes('delete') ? ['delete' as const] : []
  for (const command of [...deletes, ...writesOf(subject, access)]) {
    const guard = subject.guard(access, command)
    for (const clause of new Set(openWays(guard).flatMap((way) => clausesOn(guard, way)))) {
      const column = bindingsOf(clause.expression).find(({ equals, lookup }) => equals || lookup)?.column
      if (column === undefined || admitsAnyUser(clause)) continue
      const staysShared = openWays(subject.guard(access, 'update', 'withCheck')).length > 0
      if (command === 'update' && !staysShared && !canChoose(access, command, column)) continue
      if (command === 'insert' && !canChoose(access, command, column)) continue
      yield {
        clause,
        command,
        side: command === 'insert' ? 'withCheck' : 'using',
        owner: { column, guard: { ...guard, permissive: [clause], restrictive: [] } },
        fault: `has a branch that does not tie ${displayName(column)} to the caller`,
        harm: `${command} rows that are not its own`,
      }
    }
  }
}

/** The settings and claims that a value is read from, whatever it is cast to. */
function originOf(value: Expression): string[] {
  const texts = partsOf(value).flatMap((part) =>
    part.kind === 'user'
      ? part.name
      : part.kind === 'constant' && typeof part.value === 'string'
        ? part.value
        : [],
  )
  return texts.filter(Boolean)
}

/** Whether a term admits other values than the one that the check demands, as a head office's list of branches does. */
function isWider(term: Expression, { column, equals }: Binding): boolean {
  const demanded = originOf(equals as Expression)
  return bindingsOf(term).some((binding) => {
    if (binding.column !== column) return false
    const origin = originOf(term)
    const shares = demanded.every((text) => origin.includes(text))
    // A lookup by another field, such as the user's memberships, names tenants that the caller can switch to anyway.
    return binding.lookup ? shares : binding.direct && !shares
  })
}

/** USING finds the rows of several tenants, and WITH CHECK then accepts them as the caller's own. */
export function* takeovers(subject: Subject, access: Access): Iterable<LooseWrite> {
  const check = subject.guard(access, 'update', 'withCheck')
  const [first = [], ...rest] = waysOf(check.whole)
    .map((way) => way.flatMap(bindingsOf))
    .filter((bound) => bound.length > 0)
  const demands = first.filter(
    ({ column, direct }) =>
      direct && rest.every((bound) => bound.some((other) => other.column === column && other.direct)),
  )
  const checked = waysOf(check.whole).flat()
  for (const demand of demands) {
    const { column } = demand
    // The check admits the wider rows too, so the caller is meant to write them.
    if (checked.some((term) => isWider(term, demand))) continue
    for (const command of access.commands.filter((name) => name === 'update' || name === 'delete')) {
      if (command === 'update' && !canChoose(access, command, column)) continue
      const guard = subject.guard(access, command)
      for (const way of waysOf(guard.whole)) {
        const terms = way.filter((term) => bindingsOf(term).some((binding) => binding.column === column))
        if (terms.length === 0 || !terms.every((term) => isWider(term, demand))) continue
        for (const clause of clausesOn(guard, way)) {
          // A policy that is for deletes alone says what it means.
          if (
            clause.policy.command === 'delete' ||
            !terms.some((term) => partsOf(clause.expression).includes(term))
          )
            continue
          yield {
            clause,
            command,
            side: 'using',
            owner: { column, guard: check },
            fault: `finds rows by a wider condition on ${displayName(column)} than it checks them by`,
            harm: `${command === 'update' ? 'take over' : 'delete'} other tenants' rows`,
          }
        }
      }
    }
  }
}

/** Nothing ties a new row to its writer, while some policy gives the row to whoever a column names. */
export function* forgedOwners(subject: Subject, access: Access): Iterable<LooseWrite> {
  if (!writesOf(subject, access).includes('insert')) return
  const guard = subject.guard(access, 'insert')
  const clauses = new Set(openWays(guard).flatMap((way) => clausesOn(guard, way)))
  for (const clause of guard.permissive.filter((one) => clauses.has(one) && !isAlwaysTrue(one))) {
    const owners = ownersOf(subject, access).filter(({ column, guard: { whole } }) =>
      bindingsOf(whole).some((binding) => binding.column === column && binding.direct),
    )
    if (owners.length === 0 || !owners.every(({ column }) => canChoose(access, 'insert', column))) continue
    yield {
      clause,
      command: 'insert',
      side: 'withCheck',
      owner: owners.length === 1 ? owners[0] : undefined,
      fault: `does not check ${owners.map(({ column }) => displayName(column)).join(' or ')}, which decides whose row it is`,
      harm: "insert a row in somebody else's name",
    }
  }
}
