import { may } from '../../analysis/access/privileges.js'
import { type Binding, bindingsOf, requiredBindings } from '../../analysis/expression/bindings.js'
import { evaluate, isClosed } from '../../analysis/expression/evaluate.js'
import { sqlTokens } from '../../base/sql-tokens.js'
import type { Relation } from '../../catalog/snapshot/snapshot.js'
import { type Clause, type Guard, ignoresCaller, SIDES } from './guard.js'
import type { Access, Subject } from './subject.js'

/** Names that stand for the tenant by convention, even where no policy says so. */
export const TENANT_NAME: RegExp = /^(tenant|(tenant|org|organi[sz]ation|workspace)_?(id|uuid))$/i

type Holder = Pick<Access, 'table' | 'identity'>

/**
 * What ties a table's rows to the tenants that may read them. Empty if anyone may. Where a boundary or a
 * name marks the tenant, the other bindings only share out rows inside it, and are left out.
 */
export function tenantBindings(subject: Subject, holder: Holder): Binding[] {
  const reads = subject.guard(holder, 'select')
  if (!holder.table.enabled || ignoresCaller(reads)) return []
  const required = requiredBindings(reads.whole)
  const fenced = reads.restrictive.flatMap(({ expression }) => requiredBindings(expression))
  const marked = required.filter(
    ({ column }) => TENANT_NAME.test(column) || fenced.some((binding) => binding.column === column),
  )
  return marked.length > 0 ? marked : required
}

/** The SQL that a guard applies to `column`, for a fix that applies it elsewhere. */
export function conditionOn({ permissive, restrictive }: Guard, column: string): string {
  const binds = ({ expression }: Clause): boolean =>
    bindingsOf(expression).some((binding) => binding.column === column)
  return (
    restrictive.find(binds)?.text ??
    permissive
      .filter(binds)
      .map(({ text }) => text)
      .join(' or ')
  )
}

/** A trigger is taken at its word if it assigns `new.column`, or names it and can raise. */
export function isWatched(table: Relation, command: 'insert' | 'update', column: string): boolean {
  return table.triggers.some((trigger) => {
    const words = trigger[command] ? [...sqlTokens(trigger.source)].map(({ text }) => text) : []
    return words.some((word, place) => {
      if (word !== 'new' || words[place + 1] !== '.' || words[place + 2] !== column) return false
      return (
        [':', '='].includes(words[place + 3] ?? '') || words[place - 1] === 'into' || words.includes('raise')
      )
    })
  })
}

/** Whether a statement can give a column a value of its choice, policies aside. */
export function canChoose(
  { table, identity }: Holder,
  command: 'insert' | 'update',
  column: string,
): boolean {
  const computed = table.columns.some(({ name, computed }) => name === column && computed)
  return !computed && may(identity, table, command, column) && !isWatched(table, command, column)
}

/** Those of insert and update that the access has, and that the policies let write any row at all. */
export function writesOf(subject: Subject, access: Access): ('insert' | 'update')[] {
  const isOpen = (command: 'insert' | 'update'): boolean =>
    !access.table.enabled ||
    SIDES[command].every((side) => !isClosed(evaluate(subject.guard(access, command, side).whole, 'any')))
  return access.commands.filter((command) => command === 'insert' || command === 'update').filter(isOpen)
}
