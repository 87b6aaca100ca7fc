import type { Need } from '../../analysis/access/need.js'
import type { NeedFinder } from '../../analysis/access/needs.js'
import { displayName, displayRelation, quoteRelation } from '../../base/sql-text.js'
import { parseSignature } from '../../policy/routine-signature.js'
import { COMMANDS, type Command, type RelationName } from '../../policy/security-state.js'
import type { DraftGrants, Placement } from './draft.js'
import { isIsolated, type Placed } from './place-tenant-tables.js'

function commandsOf(placement: Placement): readonly Command[] {
  if (placement.kind === 'shared') return placement.commands
  return isIsolated(placement) ? COMMANDS : placement.kind === 'view' ? ['select'] : []
}

function reasonOf({ path }: Need): string {
  return path[0] ?? 'another table'
}

/** Gives the placement that meets a need for a table, if there is one that shows no tenant's rows to another. */
function opened(target: Placement, command: Command, need: Need): Placement | undefined {
  const { table } = target
  const commands = COMMANDS.filter((other) => other === command || commandsOf(target).includes(other))
  const why = `Every tenant may ${commands.join(', ')} here, as ${reasonOf(need)} has to.`
  const harmless =
    target.kind === 'shared'
      ? target.commands.includes('select') && command !== 'delete'
      : command === 'insert'
  const ownable =
    table.kind === 'table' && !table.enabled && table.policies.length === 0 && table.foreignKeys.length === 0
  return harmless && ownable ? { table, kind: 'shared', commands, why } : undefined
}

/**
 * Finds what the defaults, triggers and types of the placed tables need. It opens a table in `placed` where
 * that is safe, and otherwise adds to `warnings`.
 */
export function meetNeeds(placed: Placed, finder: NeedFinder, role: string, warnings: string[]): DraftGrants {
  const needs = [...placed.values()]
    .flatMap((placement) =>
      commandsOf(placement).flatMap((command) => finder.unmet(role, placement.table, command)),
    )
    .filter((need) => need.role === role)

  const schemas = new Set<string>()
  const sequences = new Map<string, RelationName>()
  const functions = new Set<string>()
  const unmet = new Map<string, string>()
  const isOpen = (id: string, command: Command): boolean =>
    commandsOf(placed.get(id) as Placement).includes(command)
  // An insert comes last, so that a table is opened for it only if nothing has to read that table.
  const isInsert = (need: Need): number => Number(need.kind === 'table' && need.command === 'insert')
  for (const need of needs.sort((a, b) => isInsert(a) - isInsert(b))) {
    if (need.kind === 'schema' || need.kind === 'operators') schemas.add(need.object.name)
    else if (need.kind === 'sequence') sequences.set(quoteRelation(need.object), need.object)
    else if (need.kind === 'function') {
      const signature = `${displayRelation(need.object)}(${need.object.signature})`
      if (parseSignature(signature)) functions.add(signature)
      else unmet.set(signature, `${signature} needs a grant of execute, which you have to make by hand.`)
    } else if (need.kind === 'table') {
      const { id } = need.object
      const target = placed.get(id)
      if (unmet.has(id) || (target && isOpen(id, need.command))) continue
      const placement = target && opened(target, need.command, need)
      if (placement) placed.set(id, placement)
      else {
        const reason = reasonOf(need).replace(/^./, (letter) => letter.toUpperCase())
        unmet.set(
          id,
          `${reason} needs ${need.command} on ${displayRelation(need.object)}, which ${displayName(role)} cannot use. Give that table a policy, or make the function \`security definer\`.`,
        )
      }
    }
  }
  warnings.push(...unmet.values())

  // A migration grants these by itself.
  for (const placement of placed.values()) {
    if (placement.kind === 'left out') continue
    schemas.delete(placement.table.schema)
    if (!commandsOf(placement).includes('insert')) continue
    for (const sequence of placement.table.columns.flatMap((column) => column.sequences))
      sequences.delete(quoteRelation(sequence))
  }
  return {
    schemas: [...schemas].sort(),
    sequences: [...sequences.values()],
    functions: [...functions].sort(),
  }
}
