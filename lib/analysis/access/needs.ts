import type { Node } from 'libpg-query'
import { groupBy } from '../../base/group-by.js'
import { displayName, displayRelation } from '../../base/sql-text.js'
import type { Routine, Schema, Sequence } from '../../catalog/catalog.js'
import { CatalogIndex } from '../../catalog/catalog-index.js'
import type { Command, RelationName } from '../../policy/security-state.js'
import { searchPathOf } from '../expression/expression-reader.js'
import type { Name } from '../expression/mentions.js'
import type { Parser } from '../expression/parser.js'
import { type Step, stepsOf } from '../expression/routine-steps.js'
import { type CallUse, type RelationUse, type Use, usesOf } from '../expression/statement-uses.js'
import { remember } from '../remember.js'
import { displayRoutine } from './actor.js'
import type { Identity } from './identity.js'
import type { Lack, Need, NeedCatalog, NeedRelation } from './need.js'
import { may, mayDrawFrom } from './privileges.js'
import { RoleGraph } from './role-graph.js'
import { policyExpressions, rowExpressions } from './table-expressions.js'

/** How far the search has come from the statement that it began with. */
interface Place {
  /** Whose rights count for functions and sequences. */
  readonly caller: Identity
  /** Whose rights and policies count for tables. Inside a view without `security_invoker` that is its owner. */
  readonly reader: Identity
  /** The function whose body this is, if its names are looked up when it runs. That takes usage on their schemas. */
  readonly source?: Routine | undefined
  readonly certain: boolean
  readonly path: readonly string[]
  readonly found: Need[]
  readonly seen: Set<string>
}

function enter(place: Place, step: string, certain = true): Place {
  return { ...place, source: undefined, certain: place.certain && certain, path: [...place.path, step] }
}

function note({ found, certain, path }: Place, { name: role }: Identity, lack: Lack): void {
  found.push({ ...lack, role, certain, path })
}

/** Functions, triggers and policies can call one another in a circle. */
function isNew({ seen, caller, reader, certain }: Place, ...what: unknown[]): boolean {
  const key = JSON.stringify([caller.name, reader.name, certain, what])
  return !seen.has(key) && Boolean(seen.add(key))
}

/**
 * Finds what a statement on a table depends on, and its role lacks: the tables, functions, sequences and
 * schemas behind policies, defaults, constraints, indexes, triggers, views and column types, to any depth.
 */
export class NeedFinder {
  readonly graph: RoleGraph
  readonly #parser: Parser
  readonly #index: CatalogIndex<NeedRelation>
  readonly #schemas: Map<string, Schema>
  readonly #relations: Map<string, NeedRelation[]>
  readonly #routines: Map<string, Routine[]>
  readonly #routinesById: Map<string, Routine>
  readonly #sequences: Map<string, Sequence[]>
  readonly #steps = new Map<string, Step[]>()
  readonly #uses = remember((statement: Node): Use[] => usesOf(this.#parser, statement))

  constructor(catalog: NeedCatalog, parser: Parser) {
    this.graph = new RoleGraph(catalog)
    this.#parser = parser
    this.#index = new CatalogIndex(catalog)
    this.#schemas = new Map(catalog.schemas.map((schema) => [schema.name, schema]))
    this.#relations = groupBy(catalog.relations, ({ name }) => name)
    this.#routines = groupBy(catalog.routines, ({ name }) => name)
    this.#routinesById = new Map(catalog.routines.map((routine) => [routine.id, routine]))
    this.#sequences = groupBy(catalog.sequences, ({ name }) => name)
  }

  /**
   * What `role` lacks for a command, apart from that command's own grant. One lack may be listed once for each
   * way to it. A role that does not exist yet has what PUBLIC has. `given` are the columns that an insert sets.
   */
  unmet(role: string, table: NeedRelation, command: Command, given: readonly string[] = []): Need[] {
    const identity = this.graph.identity(role)
    const place: Place = {
      caller: identity,
      reader: identity,
      certain: true,
      path: [],
      found: [],
      seen: new Set(),
    }
    if (!policyExpressions(identity, table, command)) return []
    for (const { name, type, operatorSchema } of table.columns) {
      if (operatorSchema === null) continue
      const column = `type ${type} of column ${displayName(name)} of ${displayRelation(table)}`
      this.#schema(enter(place, column, false), operatorSchema, 'operators')
    }
    this.#command(place, table, command, given)
    return place.found
  }

  #command(place: Place, table: NeedRelation, command: Command, given: readonly string[]): void {
    if (!isNew(place, table.id, command, given)) return
    const policies = policyExpressions(place.reader, table, command)
    if (!policies && command === 'insert') note(place, place.reader, { kind: 'policy', object: table })
    for (const { sql, origin, certain } of [...(policies ?? []), ...rowExpressions(table, command, given)])
      this.#sql(enter(place, origin, certain), `select ${sql}`)
    if (command !== 'select') this.#triggers(place, table, command)
    if (table.kind === 'view') this.#view(place, table, command)
  }

  #triggers(place: Place, table: NeedRelation, command: Command): void {
    for (const holder of [table, ...this.#index.descendants(table)]) {
      for (const { name, commands, state, conditional, routine: id } of holder.triggers) {
        const routine = this.#routinesById.get(id)
        if (!routine || state !== 'enabled' || !commands.includes(command)) continue
        // A trigger's function runs without EXECUTE.
        const step = `trigger ${name} of ${displayRelation(holder)}`
        this.#body(enter(place, step, holder === table && !conditional), routine, command)
      }
    }
  }

  #view(place: Place, view: NeedRelation, command: Command): void {
    const reader = view.view?.invoker ? place.caller : this.graph.identity(view.owner)
    const inside = { ...enter(place, `view ${displayRelation(view)}`), reader }
    if (command === 'select') this.#sql(inside, view.query?.definition ?? '')
    const [table, ...more] = this.#index.relations(view.view?.reads ?? [])
    const instead = view.triggers.some(
      ({ timing, commands }) => timing === 'instead of' && commands.includes(command),
    )
    // A view is often declared for every command, and only read.
    if (command !== 'select' && view.query?.updatable && table && more.length === 0 && !instead)
      this.#table({ ...inside, certain: false }, table, command, [])
  }

  #body(place: Place, routine: Routine, trigger?: Command): void {
    const caller = routine.definer ? this.graph.identity(routine.owner) : place.caller
    const source = routine.bound ? undefined : routine
    const inside = { ...enter(place, `function ${displayRoutine(routine)}`), caller, reader: caller, source }
    if (!isNew(inside, routine.id, trigger)) return
    const key = `${routine.id} ${trigger}`
    const steps = this.#steps.get(key) ?? stepsOf(this.#parser, routine, trigger)
    this.#steps.set(key, steps)
    for (const { statement, certain } of steps)
      this.#statement({ ...inside, certain: inside.certain && certain }, statement)
  }

  #sql(place: Place, sql: string): void {
    for (const statement of this.#parser.statements(sql) ?? []) this.#statement(place, statement)
  }

  #statement(place: Place, statement: Node): void {
    for (const use of this.#uses(statement)) {
      if (use.kind === 'relation') this.#relation(place, use)
      else if (use.kind === 'call') this.#call(place, use)
      else if (use.kind === 'sequence') this.#sequence(place, use)
      else if (place.source && use.qualifier) this.#schema(place, use.qualifier)
    }
  }

  #relation(place: Place, use: RelationUse): void {
    const [table] = this.#resolve(place, use, this.#relations.get(use.name))
    if (!table) return
    const wholeRow = use.columns.includes(use.alias) && !table.columns.some(({ name }) => name === use.alias)
    const columns = table.columns
      .filter(
        ({ name }, at) =>
          wholeRow || use.columns.some((used) => used === '*' || used === name || used === at),
      )
      .map(({ name }) => name)
    if (!use.byWrite || columns.length > 0) this.#table(place, table, use.command, columns)
  }

  #table(place: Place, table: NeedRelation, command: Command, used: readonly string[]): void {
    const some = may(place.reader, table, command)
    const columns = some ? used.filter((column) => !may(place.reader, table, command, column)) : []
    if (!some || columns.length > 0)
      note(place, place.reader, { kind: 'table', object: table, command, columns })
    this.#command(place, table, command, command === 'insert' ? used : [])
  }

  #call(place: Place, use: CallUse): void {
    const fitting = this.#routines
      .get(use.name)
      ?.filter(
        ({ parameters, defaults }) =>
          use.count <= parameters.length && use.count >= parameters.length - defaults,
      )
      .filter(({ builtIn }) => !builtIn || use.qualifier !== undefined)
    const overloads = this.#resolve(place, use, fitting)
    // Only the types of the arguments would tell which overload is meant.
    const inside = { ...place, certain: place.certain && overloads.length === 1 }
    const denied = overloads.filter((routine) => !may(place.caller, routine, 'execute'))
    if (denied.length === overloads.length)
      for (const object of denied) note(inside, place.caller, { kind: 'function', object })
    for (const routine of overloads)
      this.#body({ ...inside, certain: inside.certain && !use.conditional }, routine)
  }

  #sequence(place: Place, name: Name): void {
    const [object] = this.#resolve(place, name, this.#sequences.get(name.name))
    if (object && !mayDrawFrom(place.caller, object)) note(place, place.caller, { kind: 'sequence', object })
  }

  #schema(place: Place, name: string, kind: 'schema' | 'operators' = 'schema'): void {
    const object = this.#schemas.get(name)
    if (object && !this.graph.uses(place.caller, name)) note(place, place.caller, { kind, object })
  }

  /** Those of the objects with this name that it means. Nothing, where that depends on the session's search path. */
  #resolve<T extends RelationName>(place: Place, { qualifier }: Name, named: readonly T[] = []): T[] {
    const { source } = place
    const schemas = [...new Set(named.map(({ schema }) => schema))]
    // The catalog prints every name with its schema, but for those of PostgreSQL and those in a function's source.
    let schema = qualifier
    if (source?.searchPath === null) schema ??= schemas.length === 1 ? schemas[0] : undefined
    else if (source) schema ??= searchPathOf(source).find((entry) => schemas.includes(entry))
    if (source && schema !== undefined) this.#schema(place, schema)
    return named.filter((object) => object.schema === schema)
  }
}
