import type { Identity } from '../../analysis/access/identity.js'
import { isFiltered, may } from '../../analysis/access/privileges.js'
import { type Expression, partsOf } from '../../analysis/expression/expression.js'
import { writtenParts } from '../../analysis/expression/rewrite-calls.js'
import type { Clause } from '../../analysis/guard.js'
import type { Relation } from '../../catalog/catalog.js'
import type { Access, Subject } from './subject.js'

/** A protected table that an expression reads. */
interface Read {
  readonly table: Relation
  /** Whose policies apply, and who `current_user` is. They differ under a view. */
  readonly identity: Identity
  readonly user: Identity
  /** Whether it is in the same statement, with no function between. */
  readonly inline: boolean
}

function readsOf(
  subject: Subject,
  root: Expression,
  from: Omit<Read, 'table'>,
  views: readonly Relation[] = [],
): Read[] {
  const found: Read[] = []
  const pending = new Set([root])
  for (const part of pending) {
    for (const child of part.kind === 'call' ? part.inputs : part.args) pending.add(child)
    if (part.kind === 'call' && part.body && partsOf(part.body).some(({ kind }) => kind === 'query')) {
      const user = part.routine?.definer ? subject.graph.identity(part.routine.owner) : from.user
      found.push(...readsOf(subject, part.body, { identity: user, user, inline: false }, views))
    }
    for (const { relation: table } of part.kind === 'query' ? part.sources : []) {
      if (table?.kind === 'view' && !views.includes(table)) {
        const identity = table.view?.invoker ? from.user : subject.graph.identity(table.owner)
        found.push(...readsOf(subject, subject.reader.view(table), { ...from, identity }, [...views, table]))
      } else if (table && isFiltered(from.identity, table)) found.push({ ...from, table })
    }
  }
  return found
}

/** With no permissive policy the table is closed, and its restrictive ones are never looked at. */
function selectClauses(subject: Subject, read: Read): Clause[] {
  const { permissive, restrictive } = subject.guard(read, 'select')
  return permissive.length > 0 ? [...permissive, ...restrictive] : []
}

/**
 * PostgreSQL refuses a statement that comes back to a table whose select policies hold any subquery at all.
 * Through a function it cannot see the circle, which then runs until the stack is full.
 */
export function findCircle(subject: Subject, access: Access, start: Clause): Relation[] | undefined {
  const finished = new Set<string>()
  const keyOf = ({ table, identity }: Read): string => `${table.id} ${identity.name}`
  const follow = (clause: Clause, from: Omit<Read, 'table'>, trail: readonly Read[]): Read[] | undefined => {
    for (const read of readsOf(subject, clause.expression, from)) {
      const clauses = selectClauses(subject, read)
      if (read.table === access.table) {
        const policies = subject
          .clauses(read.table)
          .filter(({ policy }) => clauses.some((c) => c.policy === policy))
        const hasSubquery = policies.some(({ expression }) =>
          writtenParts(expression).some(({ kind }) => kind === 'query'),
        )
        if ((read.inline && hasSubquery) || trail.some((step) => keyOf(step) === keyOf(read)))
          return [...trail, read]
      }
      if (finished.has(keyOf(read))) continue
      finished.add(keyOf(read))
      for (const next of clauses) {
        const circle = follow(next, read, [...trail, read])
        if (circle) return circle
      }
    }
    return undefined
  }
  const circle = follow(start, { identity: access.identity, user: access.actor.identity, inline: true }, [])
  const tables = circle?.map(({ table }) => table)
  return tables?.slice(0, tables.indexOf(access.table) + 1)
}

/** Whether a clause ends in an error, because it reads a table that is closed to it or whose policies recurse. */
export function failsToRun(subject: Subject, access: Access, clause: Clause): boolean {
  const from = { identity: access.identity, user: access.actor.identity, inline: true }
  return (
    readsOf(subject, clause.expression, from).some((read) =>
      selectClauses(subject, read).some((next) =>
        findCircle(subject, { ...access, table: read.table, identity: read.identity }, next),
      ),
    ) ||
    writtenParts(clause.expression).some(
      (part) =>
        part.kind === 'query' &&
        part.sources.some(({ relation }) => relation && !may(access.identity, relation, 'select')),
    )
  )
}

/** Ends the message of a hole that no query can show yet. */
export const LATENT = ' Today the policy fails with an error, and mending that will open this.'
