import { displayName, displayRelation } from '../../base/sql-text.js'
import type { Catalog, Relation, Routine } from '../../catalog/catalog.js'
import { COMMANDS, type Command } from '../../policy/security-state.js'
import type { Identity, Route } from './identity.js'
import { describeInheritance, grantsOf, IMPLIED_ROLES, may, owns, type TablePrivilege } from './privileges.js'
import { describeSwitch, type RoleGraph } from './role-graph.js'

export function displayRoutine(routine: Routine): string {
  return `${displayRelation(routine)}(${routine.signature})`
}

/** An audited role, or a role that it can switch to. */
export class Actor {
  /** The audited role. */
  readonly role: string
  readonly identity: Identity
  readonly path: readonly string[]
  readonly #graph: RoleGraph
  readonly #commands = new Map<Relation, readonly Command[]>()

  constructor(role: string, identity: Identity, route: Route, graph: RoleGraph) {
    this.role = role
    this.identity = identity
    this.path = [displayName(role), ...describeSwitch(route)]
    this.#graph = graph
  }

  uses(schemaName: string): boolean {
    return this.#graph.uses(this.identity, schemaName)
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

function rolesNamed({ schemas, relations, routines, defaultGrants }: Catalog): Set<string> {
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
 * Each of `roles`, and each role that it can switch to. One that bypasses RLS would be a finding on every table,
 * so an audited one is judged as if it did not, and any other is left out. A role per user makes thousands of
 * roles with the same rights, and one of those stands for all.
 */
export function findActors(roles: readonly string[], catalog: Catalog, graph: RoleGraph): Actor[] {
  const named = rolesNamed(catalog)
  return roles.flatMap((role) => {
    const actors = new Map<string, Actor>()
    for (const [name, route] of graph.becomes(role)) {
      const identity = graph.identity(name)
      const rights = JSON.stringify([...identity.holds.keys()].filter((held) => named.has(held)).sort())
      if (actors.has(rights) || (identity.bypasses && name !== role)) continue
      actors.set(rights, new Actor(role, { ...identity, bypasses: false, superuser: false }, route, graph))
    }
    return [...actors.values()]
  })
}
