import { displayRoutine } from '../../../analysis/access/actor.js'
import { isFiltered } from '../../../analysis/access/privileges.js'
import { bindingsOf, isContext, rowColumns } from '../../../analysis/expression/bindings.js'
import { evaluate, isClosed } from '../../../analysis/expression/evaluate.js'
import {
  constant,
  type Expression,
  ownParts,
  partsOf,
  type Query,
  replaceParts,
  type Source,
  termsOf,
  withoutCasts,
} from '../../../analysis/expression/expression.js'
import { waysOf } from '../../../analysis/expression/ways.js'
import { withholdsNothing } from '../../../analysis/guard.js'
import { isUniqueAlone } from '../../../analysis/keys.js'
import { sameTenant, tenantBindings } from '../../../analysis/tenancy.js'
import { displayName, displayRelation } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import { advice } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'
import type { Access, Subject } from '../subject.js'

const callsTo = ({ outputs }: Query, names: RegExp): boolean =>
  outputs.flatMap(partsOf).some((part) => part.kind === 'call' && names.test(part.name))

/** What a query gives if it finds no row. */
function emptied(query: Query): Expression {
  if (query.form === 'exists' || query.form === 'any') return constant(false)
  return constant(callsTo(query, /^count$/) ? '0' : null)
}

/** Whether the trigger lets a write through when the query finds nothing. One that raises then fails safely. */
function failsOpen(body: Expression, query: Query): boolean {
  return partsOf(body).some((part) => {
    if (part.kind !== 'case' || !part.args.some(({ kind }) => kind === 'raise')) return false
    return part.args.some((guard, place) => {
      const isIt = (inner: Expression): inner is Query =>
        inner.kind === 'query' && inner.sources === query.sources
      if (guard.kind !== 'and' || !guard.exit || !partsOf(guard).some(isIt)) return false
      const value = evaluate(
        replaceParts(guard, (inner) => (isIt(inner) ? emptied(inner) : undefined)),
        'any',
      )
      if (part.args[place + 1]?.kind !== 'raise')
        return value === true && part.args.slice(place).some(({ kind }) => kind === 'raise')
      return isClosed(value) || (value !== true && callsTo(query, /^(count|sum)$/))
    })
  })
}

/** Whether the query asks only for rows that the writer sees anyway: those of its tenant, or of its own parent row. */
function staysInSight(
  subject: Subject,
  access: Access,
  table: Relation,
  query: Query,
  source: Source,
): boolean {
  const use = { table, identity: access.identity }
  const compared = query.conditions
    .flatMap((condition) => termsOf('and', condition))
    .flatMap((term) => (term.kind === 'operator' && term.name === '=' ? term.args.map(withoutCasts) : []))
    .flatMap((side) => (side.kind === 'column' && side.source === source ? side.name : []))
  const tenants = tenantBindings(subject, use)
  const isTenants = (other: Relation, name: string): boolean =>
    tenantBindings(subject, { ...use, table: other }).some(
      (theirs) =>
        !isUniqueAlone(other, theirs.column) &&
        tenants.some((ours) => ours.column === name && sameTenant(ours, theirs)),
    )
  const parents = subject.index.relations(
    table.foreignKeys
      .filter(({ columns }) => columns.some((name) => compared.includes(name)))
      .map(({ target }) => target),
  )
  // The row's own parent, found by its key, is the writer's too.
  const isParent = access.table.foreignKeys.some(
    (key) => key.target === table.id && key.targetColumns.every((name) => compared.includes(name)),
  )
  const isFixed = (name: string): boolean =>
    compared.includes(name) ||
    (isParent && tenants.some(({ column }) => column === name)) ||
    parents.some((parent) => isTenants(parent, name))
  return waysOf(subject.guard(use, 'select').whole).some(
    (way) => way.flatMap(bindingsOf).length > 0 && way.flatMap(rowColumns).every(isFixed),
  )
}

export const triggerFiltered: Rule = {
  name: 'trigger-filtered',
  severity: 'warning',
  summary: "A trigger checks a write against only those rows that the writer's policies show.",
  *judge(subject) {
    for (const access of subject.accesses) {
      const { identity } = access.actor
      for (const trigger of access.table.triggers) {
        const routine = subject.routineOf(trigger)
        const fires =
          trigger.state === 'enabled' && trigger.commands.some((command) => access.commands.includes(command))
        if (!routine || routine.definer || !fires) continue
        const body = subject.reader.routine(routine)
        const hidden = ownParts(body).flatMap((query) => {
          if (query.kind !== 'query' || query.conditions.flatMap(partsOf).some(isContext)) return []
          const tables = query.sources.flatMap((source) => {
            const table = source.relation
            if (
              !table ||
              !isFiltered(identity, table) ||
              withholdsNothing(subject.guard({ table, identity }, 'select'))
            )
              return []
            return staysInSight(subject, { ...access, identity }, table, query, source) ? [] : table
          })
          return tables.length > 0 && failsOpen(body, query) ? tables : []
        })
        if (hidden.length === 0) continue
        const harm = `reads ${[...new Set(hidden)].map(displayRelation).join(', ')} as ${displayName(access.actor.role)}, so its check misses the rows that policies hide and lets the write through.`
        yield {
          ...at(access, access.table),
          detail: trigger.name,
          message: `The trigger ${trigger.name} ${harm}`,
          fix: advice(
            `If the check is about all rows, use a constraint, or make ${displayRoutine(routine)} security definer with an owner that reads every row.`,
          ),
          cause: {
            key: routine.id,
            message: `${displayRoutine(routine)}, which triggers of these tables run, ${harm}`,
          },
        }
      }
    }
  },
}
