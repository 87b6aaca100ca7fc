import { sqlTokens } from '../base/sql-tokens.js'
import type { ForeignKey, Relation } from '../catalog/catalog.js'
import type { Command } from '../policy/security-state.js'
import { may } from './access/privileges.js'
import type { DatabaseModel, TableUse } from './database-model.js'
import { type Binding, requiredBindings } from './expression/bindings.js'
import { evaluate, isClosed } from './expression/evaluate.js'
import { spelling } from './expression/expression.js'
import { ignoresCaller, SIDES } from './guard.js'

/** Names that stand for the tenant by convention, even where no policy says so. */
export const TENANT_NAME: RegExp = /^(tenant|(tenant|org|organi[sz]ation|workspace)_?(id|uuid))$/i

/**
 * The conditions that tie a table's rows to the tenants that may read them. Empty if anyone may. Suppose a
 * restrictive policy tests `org_id`, and a permissive one `author_id`. Then only the first says which tenant a row
 * belongs to, and the second is left out. A column with a name such as `tenant_id` is preferred in the same way.
 */
export function tenantBindings(model: DatabaseModel, use: TableUse): Binding[] {
  const reads = model.guard(use, 'select')
  if (!use.table.enabled || ignoresCaller(reads)) return []
  const required = requiredBindings(reads.whole)
  const fenced = reads.restrictive.flatMap(({ expression }) => requiredBindings(expression))
  const marked = required.filter(
    ({ column }) => TENANT_NAME.test(column) || fenced.some((binding) => binding.column === column),
  )
  return marked.length > 0 ? marked : required
}

/** Whether two bindings name one tenant: by the same column, or by comparing with the same context value. */
export function sameTenant(a: Binding, b: Binding): boolean {
  if (a.direct && b.direct && a.equals && b.equals && spelling(a.equals) === spelling(b.equals)) return true
  return a.column === b.column
}

/** Foreign keys that lead from a row to a tenant's row, and so say whose it is, as an order does for its lines. */
export interface OwningPath {
  /** The row's own key is first. */
  readonly keys: readonly [ForeignKey, ...ForeignKey[]]
  /** The first table on the way whose policies tie its rows to tenants. */
  readonly owner: Relation
}

/** For each foreign key of a table, the shortest path of at most `maxKeys` keys to each owner that it leads to. */
export function owningPaths(
  model: DatabaseModel,
  { table, identity }: TableUse,
  maxKeys: number,
): OwningPath[] {
  return table.foreignKeys.flatMap((first) => {
    const found: OwningPath[] = []
    // Each table is entered once, so keys that form a cycle come to an end.
    const reached = new Map<string, OwningPath['keys']>([[first.target, [first]]])
    for (const [id, keys] of reached) {
      const [parent] = model.index.relations([id])
      if (!parent) continue
      if (tenantBindings(model, { table: parent, identity }).length > 0) found.push({ keys, owner: parent })
      else if (keys.length < maxKeys) {
        for (const key of parent.foreignKeys)
          if (!reached.has(key.target)) reached.set(key.target, [...keys, key])
      }
    }
    return found
  })
}

const STATEMENT_STARTS = ['begin', ';', 'then', 'else', 'loop']

/**
 * Whether a trigger seems to control a column: it assigns `new.column`, or it names it and can raise an error.
 * One that only fills in a missing value leaves the choice to the statement.
 */
export function isWatched(table: Relation, command: 'insert' | 'update', column: string): boolean {
  return table.triggers.some((trigger) => {
    const fires = trigger.forEachRow && trigger.state === 'enabled' && trigger.commands.includes(command)
    const tokens = fires ? [...sqlTokens(trigger.source)].filter(({ kind }) => kind !== 'comment') : []
    const words = tokens.map(({ text }) => text)
    const places = words.flatMap((word, place) =>
      word === 'new' && words[place + 1] === '.' && words[place + 2] === column ? place : [],
    )
    if (places.length > 0 && words.includes('raise')) return true
    const assigns = (place: number): boolean =>
      words[place - 1] === 'into' ||
      (STATEMENT_STARTS.includes(words[place - 1] ?? '') && [':', '='].includes(words[place + 3] ?? ''))
    const keepsGiven = (place: number): boolean =>
      words.slice(place + 3, place + 6).join(' ') === 'is null then' ||
      words.slice(place - 3, place).join(' ') === '= coalesce ('
    return places.some(assigns) && !places.some(keepsGiven)
  })
}

/** Whether a statement can give a column a value of its choice, policies aside. */
export function canChoose(
  { table, identity }: TableUse,
  command: 'insert' | 'update',
  column: string,
): boolean {
  const computed = table.columns.some(({ name, generated }) => name === column && generated)
  return !computed && may(identity, table, command, column) && !isWatched(table, command, column)
}

/** Those of insert and update that the access has, and that the policies let write any row at all. */
export function writesOf(
  model: DatabaseModel,
  access: TableUse & { readonly commands: readonly Command[] },
): ('insert' | 'update')[] {
  const isOpen = (command: 'insert' | 'update'): boolean =>
    !access.table.enabled ||
    SIDES[command].every((side) => !isClosed(evaluate(model.guard(access, command, side).whole, 'any')))
  return access.commands.filter((command) => command === 'insert' || command === 'update').filter(isOpen)
}
