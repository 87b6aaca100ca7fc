import { displayName, displayRelation } from '../../base/sql-text.js'
import type { Relation } from '../../catalog/catalog.js'
import type { CatalogIndex } from '../../catalog/catalog-index.js'
import type { Command } from '../../policy/security-state.js'
import type { Actor } from './actor.js'
import type { Identity } from './identity.js'
import { may } from './privileges.js'
import type { RoleGraph } from './role-graph.js'

/** A table that an actor reaches through views. */
export interface ViewReach {
  readonly table: Relation
  /** From the view that the actor names to the one that reads the table. */
  readonly views: readonly [Relation, ...Relation[]]
  /** Whose privileges and policies apply to the table. */
  readonly identity: Identity
  readonly commands: readonly Command[]
  readonly path: readonly string[]
}

/**
 * A view reads with its owner's rights, and needs no schema usage to do so. One with `security_invoker`
 * reads as the current user even from inside another view; while a materialized view is filled, that is
 * its owner.
 */
export function reachThroughViews(
  actor: Actor,
  relations: readonly Relation[],
  graph: RoleGraph,
  index: CatalogIndex,
): ViewReach[] {
  const found: ViewReach[] = []
  for (const entry of relations) {
    if (!entry.view || actor.commands(entry).length === 0) continue
    const seen = new Set<string>()
    const descend = (view: Relation, from: Omit<ViewReach, 'table' | 'identity'>, caller: Identity): void => {
      const stored = view.kind === 'materialized view'
      const user = stored ? graph.identity(view.owner) : caller
      const identity = view.view?.invoker ? user : graph.identity(view.owner)
      const offered = from.commands.filter((command) => command === 'select' || view.query?.updatable)
      for (const table of index.relations(view.view?.reads ?? [])) {
        const commands = offered.filter((command) => stored || may(identity, table, command))
        const key = JSON.stringify([view.id, table.id, user.name, commands])
        if (commands.length === 0 || seen.has(key)) continue
        seen.add(key)
        const path = [...from.path, `reads ${displayRelation(table)} as ${displayName(identity.name)}`]
        if (table.view) descend(table, { views: [...from.views, table], commands, path }, user)
        else found.push({ table, views: from.views, identity, commands, path })
      }
    }
    descend(
      entry,
      { views: [entry], commands: actor.commands(entry), path: actor.pathTo(entry) },
      actor.identity,
    )
  }
  return found
}
