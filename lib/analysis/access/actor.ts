import { displayName, displayRelation } from '../../base/sql-text.js'
import type { Relation, Routine, Snapshot } from '../../catalog/snapshot/snapshot.js'
import type { SnapshotIndex } from '../../catalog/snapshot/snapshot-index.js'
import { displayRoutine } from '../../inspect/audit/fix-sql.js'
import { COMMANDS, type Command } from '../../policy/security-state.js'
import { describeInheritance, grantsOf, IMPLIED_ROLES, may, owns, type TablePrivilege } from './privileges.js'
import { describeSwitch, type Identity, type RoleGraph, type Route } from './role-graph.js'

/** An audited role, or a role that it can switch to. */
export class Actor {
  /** The audited role. */
  readonly role: string
  readonly identity: Identity
  readonly path: readonly string[]
  readonly #index: SnapshotIndex
  readonly #commands = new Map<Relation, readonly Command[]>()

  constructor(role: string, identity: Identity, route: Route, index: SnapshotIndex) {
    this.role = role
    this.identity = identity
    this.path = [displayName(role), ...describeSwitch(route)]
    this.#index = index
  }

  uses(schemaName: string): boolean {
    const schema = this.#index.schema(schemaName)
    return schema !== undefined && may(this.identity, schema, 'usage')
  }

  can(privilege: TablePrivilege, relation: Relation, column?: string): boolean {
    return may(this.identity, relation, privilege, column) && this.uses(relation.schema)
  }

  /** What it can run on a relation by naming it. */
  commands(relation: Relation): readonly Command[] {
    const commands = this.#commands.get(relation) ?? COMMANDS.filter((command) => this.can(command, relation))
    this.#commands.set(relation, commands)
    return commands
  }

  canCall(routine: Routine): boolean {
    if (routine.returns === 'trigger' || routine.returns === 'event_trigger') return false
    return may(this.identity, routine, 'execute') && this.uses(routine.schema)
  }

  pathTo(relation: Relation, privileges: readonly TablePrivilege[] = this.commands(relation)): string[] {
    const grants = privileges.flatMap((privilege) => grantsOf(this.identity, relation, privilege))
    const holder = owns(this.identity, relation) ? relation.owner : (grants[0]?.role ?? this.identity.name)
    const held = grants.filter(({ role }) => role === holder)
    const names = held.map(({ privilege, column }) =>
      column ? `${privilege} (${displayName(column)})` : privilege,
    )
    const how = holder === relation.owner ? 'owns' : `${[...new Set(names)].join(', ')} on`
    return [
      ...this.path,
      ...describeInheritance(this.identity, holder),
      `${how} ${displayRelation(relation)}`,
    ]
  }

  pathToRoutine(routine: Routine): string[] {
    const holder = grantsOf(this.identity, routine, 'execute')[0]?.role ?? this.identity.name
    return [
      ...this.path,
      ...describeInheritance(this.identity, holder),
      `execute on ${displayRoutine(routine)}`,
    ]
  }
}

function rolesNamed({ schemas, relations, routines, defaultGrants }: Snapshot): Set<string> {
  const named = new Set(IMPLIED_ROLES)
  for (const { grants } of [...schemas, ...relations, ...routines, ...defaultGrants]) {
    for (const { role } of grants) named.add(role)
  }
  for (const { owner, policies } of relations) {
    for (const role of [owner, ...policies.flatMap(({ roles }) => roles)]) named.add(role)
  }
  return named
}

/**
 * A role that bypasses RLS is one finding, not one for each table: an audited one is judged as it would be
 * without the attribute, and one that it can switch to is not followed. Of roles with the same rights, as a
 * role per user makes thousands, one stands for all.
 */
export function findActors(
  roles: readonly string[],
  snapshot: Snapshot,
  graph: RoleGraph,
  index: SnapshotIndex,
): Actor[] {
  const named = rolesNamed(snapshot)
  return roles.flatMap((role) => {
    const actors = new Map<string, Actor>()
    for (const [name, route] of graph.becomes(role)) {
      const identity = graph.identity(name)
      const rights = JSON.stringify([...identity.holds.keys()].filter((held) => named.has(held)).sort())
      if (actors.has(rights) || (identity.bypasses && name !== role)) continue
      actors.set(rights, new Actor(role, { ...identity, bypasses: false, superuser: false }, route, index))
    }
    return [...actors.values()]
  })
}
