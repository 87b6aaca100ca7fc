import { type Actor, findActors } from '../../analysis/access/actor.js'
import { isFiltered } from '../../analysis/access/privileges.js'
import { reachThroughViews, type ViewReach } from '../../analysis/access/view-reach.js'
import { DatabaseModel } from '../../analysis/database-model.js'
import { isContext } from '../../analysis/expression/bindings.js'
import { type Expression, partsOf, UNREADABLE } from '../../analysis/expression/expression.js'
import type { Parser } from '../../analysis/expression/parser.js'
import { unfilteredReads } from '../../analysis/expression/unfiltered-reads.js'
import { type Clause, type Guard, SIDES, type Side } from '../../analysis/guard.js'
import { remember } from '../../analysis/remember.js'
import { boundaryColumns, tenantColumnFinder } from '../../analysis/tenant-columns.js'
import { quoteRelation } from '../../base/sql-text.js'
import type { Catalog, Relation, Routine, Trigger } from '../../catalog/catalog.js'
import { BYPASS_SETTING } from '../../context/context-field.js'
import type { CompiledRegistry } from '../../policy/compile-registry.js'
import type { Command, TableState } from '../../policy/security-state.js'

/** A table that an actor reaches, by its name or through views. */
export interface Access extends Omit<ViewReach, 'views'> {
  readonly actor: Actor
  readonly views: readonly Relation[]
}

/** A function that an actor can call, or that a policy calls for it. */
export interface RoutineAccess {
  readonly actor: Actor
  readonly routine: Routine
  readonly inPolicy: boolean
  readonly path: readonly string[]
}

/** A database as the audited roles meet it. Every rule judges this, and nothing else. */
export class Subject extends DatabaseModel {
  readonly registry: CompiledRegistry | undefined
  readonly roles: readonly string[]
  readonly actors: readonly Actor[]
  readonly accesses: readonly Access[]
  /** The accesses that policies apply to. */
  readonly filtered: readonly Access[]
  readonly routines: readonly RoutineAccess[]
  /** The column that holds a table's tenant, going by its name and by the policies of the other tables. */
  readonly tenantColumn: (table: Relation) => string | undefined
  readonly #routinesById: Map<string, Routine>
  readonly #declared: Map<string, TableState>

  constructor(
    catalog: Catalog,
    roles: readonly string[],
    registry: CompiledRegistry | undefined,
    parser: Parser,
  ) {
    super(catalog, parser)
    this.roles = roles
    this.registry = registry
    this.#declared = new Map(registry?.state.tables.map((table) => [quoteRelation(table), table]))
    this.#routinesById = new Map(catalog.routines.map((routine) => [routine.id, routine]))
    this.tenantColumn = tenantColumnFinder(this, boundaryColumns(registry?.boundaries ?? []))
    this.actors = findActors(roles, catalog, this.graph).filter(
      // The registry means these roles to see every row, and the login to switch to them.
      ({ role, identity: { name } }) =>
        name === role ||
        (name !== registry?.bypassRole && (role === registry?.role || !registry?.readers.includes(name))),
    )
    this.accesses = this.actors.flatMap((actor) => this.#accessesOf(actor))
    this.filtered = this.accesses.filter(
      ({ actor, identity, table, views }) =>
        isFiltered(identity, table) && (views.length === 0 || actor.commands(table).length === 0),
    )
    this.routines = this.actors.flatMap((actor) => this.#routinesOf(actor))
  }

  declared(table: Relation): TableState | undefined {
    return this.#declared.get(quoteRelation(table))
  }

  /** One for each side of each command that the access has. */
  readonly guards: (access: Access) => readonly (Guard & { command: Command; side: Side })[] = remember(
    (access) =>
      access.commands.flatMap((command) =>
        SIDES[command].map((side) => ({ ...this.guard(access, command, side), command, side })),
      ),
  )

  /** The clauses that some statement of the access has to pass. */
  readonly clausesInUse: (access: Access) => readonly Clause[] = remember((access) => {
    const open = this.guards(access).filter(({ permissive }) => permissive.length > 0)
    return [...new Set(open.flatMap(({ permissive, restrictive }) => [...permissive, ...restrictive]))]
  })

  /** The view, if any, that filters by the context all that an access reads. Nothing filters what is stored. */
  filteringView({ views, table }: Access): Relation | undefined {
    for (const [place, view] of views.entries()) {
      if (view.kind === 'materialized view') break
      const body = this.reader.view(view)
      if (body.kind !== 'unreadable' && !unfilteredReads(body, isContext).has(views[place + 1] ?? table))
        return view
    }
    return undefined
  }

  routineOf({ routine }: Trigger): Routine | undefined {
    return this.#routinesById.get(routine)
  }

  /** What a trigger's function does. */
  triggerBody(trigger: Trigger): Expression {
    const found = this.routineOf(trigger)
    return found ? this.reader.routine(found) : UNREADABLE
  }

  /** The settings that the registry declares or a policy reads, in lower case. */
  contextSettings(): Set<string> {
    const declared = this.registry?.fields.map(({ setting }) => setting.toLowerCase()) ?? []
    const parts = this.catalog.relations.flatMap((table) => this.clauses(table).flatMap(partsOfClause))
    const read = parts.flatMap((part) =>
      part.kind === 'setting' && part.name?.includes('.') ? part.name : [],
    )
    return new Set([...declared, ...read, ...(this.registry?.settingBypass ? [BYPASS_SETTING] : [])])
  }

  #accessesOf(actor: Actor): Access[] {
    const { relations } = this.catalog
    const named = relations.filter((table) => !table.view && actor.commands(table).length > 0)
    const { identity } = actor
    return [
      ...named.map((table) => ({
        actor,
        identity,
        table,
        views: [],
        commands: actor.commands(table),
        path: actor.pathTo(table),
      })),
      ...reachThroughViews(actor, relations, this.graph, this.index).map((reach) => ({ ...reach, actor })),
    ]
  }

  #routinesOf(actor: Actor): RoutineAccess[] {
    const found = new Map<Routine, RoutineAccess>()
    for (const access of this.filtered.filter((candidate) => candidate.actor === actor)) {
      for (const clause of this.clausesInUse(access)) {
        for (const part of partsOfClause(clause)) {
          if (part.kind !== 'call' || !part.routine || found.has(part.routine)) continue
          const path = [...access.path, `policy ${JSON.stringify(clause.policy.name)} calls it`]
          found.set(part.routine, { actor, routine: part.routine, inPolicy: true, path })
        }
      }
    }
    for (const routine of this.catalog.routines) {
      if (found.has(routine) || !actor.canCall(routine)) continue
      found.set(routine, { actor, routine, inPolicy: false, path: actor.pathToRoutine(routine) })
    }
    return [...found.values()].filter(({ routine }) => !routine.fromExtension)
  }
}

function partsOfClause({ expression }: Clause): readonly Expression[] {
  return partsOf(expression)
}
