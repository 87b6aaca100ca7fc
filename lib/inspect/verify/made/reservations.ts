import {
  bindingsOf,
  branchesOf,
  requiredBindings,
  rowColumns,
} from '../../../analysis/expression/bindings.js'
import { hasBoundary } from '../../../analysis/guard.js'
import { openWays } from '../../../analysis/kinds/open-ways.js'
import { canChoose } from '../../../analysis/tenancy.js'
import { displayName } from '../../../base/sql-text.js'
import type { Command } from '../../../policy/security-state.js'
import type { Attack } from '../attack.js'
import { quote } from './excuse.js'
import type { Subject } from './subject.js'

/** A policy that asks nothing of the caller is open for some row, even if no made row was that one. */
function unmetWay(subject: Subject, command: Command): string | undefined {
  const { kinds, table, identity } = subject
  const ways = openWays(kinds, { table, identity }, command).filter(
    ({ branch }) => rowColumns(branch).length > 0 && kinds.demands.of(branch).lookups.size === 0,
  )
  if (ways.length === 0) return undefined
  return `${quote(
    subject,
    ways.map(({ clause }) => clause),
  )} asks nothing of the caller, and no made row met its condition`
}

/** Made tenants share nothing. One with whom a row is shared could pass this check only by taking the row. */
function takeOver({ kinds: { model }, table, identity }: Subject): string | undefined {
  const use = { table, identity }
  const owners = requiredBindings(model.guard(use, 'update', 'withCheck').whole).filter(
    ({ direct }) => direct,
  )
  const ways = model
    .guard(use, 'update')
    .permissive.flatMap(({ expression }) => branchesOf(expression).map(bindingsOf))
  const taken = owners.find(
    ({ column }) =>
      canChoose(use, 'update', column) &&
      ways.some(
        (way) => way.length > 0 && !way.some((binding) => binding.direct && binding.column === column),
      ),
  )
  return (
    taken &&
    `a user with whom a row is shared passes the update check by setting ${displayName(taken.column)} to itself`
  )
}

/** Why it would prove too little if every made row refused the attempt. */
export function reservationAbout(subject: Subject, { name, needs: [command] }: Attack): string | undefined {
  const { kinds, table, identity } = subject
  if (
    name !== command ||
    !kinds.isOwned(table) ||
    hasBoundary(kinds.model.guard({ table, identity }, command))
  )
    return undefined
  return unmetWay(subject, command) ?? (command === 'update' ? takeOver(subject) : undefined)
}
