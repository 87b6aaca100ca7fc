import { quoteRelation } from '../../../base/sql-text.js'
import type { Routine } from '../../../catalog/catalog.js'
import type { CheckedRelation } from '../../../check/table-comparison.js'
import { EMPTY_STATE } from '../../../ddl/diff-states.js'
import type { CompiledRegistry } from '../../../policy/compile-registry.js'
import {
  COLUMN_COMMANDS,
  COMMANDS,
  compareRelations,
  type GrantState,
  type PolicyState,
  type RelationName,
  type SecurityState,
  type TableState,
  type ViewState,
} from '../../../policy/security-state.js'
import type { PolicyFile } from '../../files/baseline-file.js'
import type { MigrationFile } from '../../files/migration-file.js'
import { outlineScript, type ScriptOutline } from '../../files/script-outline.js'
import { earlierObjects, earlierParents } from './earlier-objects.js'

/** What is known of a history. Going down works without the lock, and with a registry that is ahead of it. */
export interface KnownHistory {
  readonly files: ReadonlyMap<string, PolicyFile>
  readonly registry: CompiledRegistry
  readonly state: SecurityState | undefined
  readonly pending: boolean
}

type Policies = Map<string, { table: RelationName; byName: Map<string, PolicyState> }>

function policiesAfter(outlines: readonly ScriptOutline[]): Policies {
  const tables: Policies = new Map()
  for (const { table, name, policy } of outlines.flatMap(({ policies }) => policies)) {
    const entry = tables.get(quoteRelation(table)) ?? { table, byName: new Map() }
    if (policy) entry.byName.set(name, policy)
    else entry.byName.delete(name)
    if (entry.byName.size > 0) tables.set(quoteRelation(table), entry)
    else tables.delete(quoteRelation(table))
  }
  return tables
}

function grantsOf(live: CheckedRelation, isOurs: (role: string) => boolean): GrantState[] {
  const roles = new Set(live.grants.map(({ role }) => role))
  return [...roles]
    .filter((role) => role !== live.owner && role !== 'public' && isOurs(role))
    .map((role) => {
      const held = (command: string): (string | undefined)[] =>
        live.grants.filter((grant) => grant.role === role && grant.privilege === command).map((g) => g.column)
      const privileges = COMMANDS.filter((command) => held(command).includes(undefined))
      const limited = COLUMN_COMMANDS.filter(
        (command) => !privileges.includes(command) && held(command).length > 0,
      )
      const columns = Object.fromEntries(limited.map((command) => [command, held(command)]))
      return { role, privileges, ...(limited.length > 0 && { columns }) }
    })
}

function tableAsFound(live: CheckedRelation): Pick<TableState, 'enabled' | 'forced' | 'defaults'> {
  const defaults = live.columns.flatMap(({ name, default: expression }) =>
    expression?.includes('current_setting(') ? { column: name, expression } : [],
  )
  return { enabled: live.enabled, forced: live.forced || !live.enabled, defaults }
}

/** The states that a history passes through, each in the form that `check` takes. */
export class ExpectedStates {
  readonly #history: KnownHistory
  readonly #generated: readonly (readonly [string, MigrationFile])[]
  readonly #outlines = new Map<MigrationFile, ScriptOutline>()

  constructor(history: KnownHistory) {
    this.#history = history
    this.#generated = [...history.files].filter(([, { states }]) => states)
  }

  /** The state after every file. */
  get last(): CompiledRegistry | undefined {
    const { registry, state, pending } = this.#history
    return state && (pending ? this.#withoutRegistry(state) : { ...registry, state, earlierState: state })
  }

  isLast(applied: ReadonlySet<string>): boolean {
    return this.#history.state !== undefined && this.#generated.every(([name]) => applied.has(name))
  }

  /**
   * The lock holds only the last state. An earlier one is worked out. A table or view that
   * no file to come mentions is as in the lock. Any other has the policies that the applied files create,
   * and the rest as it was `found` in the database.
   */
  after(
    applied: ReadonlySet<string>,
    found: ReadonlyMap<string, CheckedRelation>,
    routines: readonly Routine[],
  ): CompiledRegistry {
    if (this.isLast(applied)) return this.last as CompiledRegistry
    const outlines = (done: boolean): ScriptOutline[] =>
      this.#generated.filter(([name]) => applied.has(name) === done).map(([, file]) => this.#outline(file))
    const [past, future] = [outlines(true), outlines(false)]
    const inPast = (name: string): boolean => past.some(({ mentions }) => mentions.has(name))
    const inFuture = (name: string): boolean => future.some(({ mentions }) => mentions.has(name))

    const byName = <T extends RelationName>(list: readonly T[] = []): Map<string, T> =>
      new Map(list.map((relation) => [quoteRelation(relation), relation]))
    const locked = { tables: byName(this.#history.state?.tables), views: byName(this.#history.state?.views) }
    const policies = policiesAfter(past)
    const forced = new Map(past.flatMap((outline) => [...outline.forced]))
    const tables: TableState[] = []
    const views: ViewState[] = []
    for (const key of new Set([
      ...locked.tables.keys(),
      ...locked.views.keys(),
      ...policies.keys(),
      ...found.keys(),
    ])) {
      const [table, view, live, own] = [
        locked.tables.get(key),
        locked.views.get(key),
        found.get(key),
        policies.get(key),
      ]
      if (!inPast(key)) continue
      if (!inFuture(key) && (table || view || !own)) {
        if (table) tables.push(table)
        if (view) views.push(view)
        continue
      }
      const grants = live ? grantsOf(live, inPast) : (table?.grants ?? []).filter(({ role }) => inPast(role))
      if (own) {
        const rest = live ? tableAsFound(live) : { forced: forced.get(key) ?? false, defaults: [] }
        const parents = earlierParents(own.table, own.byName, table?.parents ?? [], found)
        tables.push({
          ...own.table,
          ...rest,
          enabled: true,
          policies: [...own.byName.values()],
          grants,
          parents,
        })
      } else if (live && grants.length > 0) {
        const relation = { schema: live.schema, name: live.name, grants }
        if (live.view?.invoker) views.push(relation)
        else tables.push({ ...relation, ...tableAsFound(live), policies: [] })
      }
    }
    const isIn = (done: boolean, sql: string): boolean =>
      this.#generated.some(([name, { up }]) => applied.has(name) === done && up.includes(sql))
    return this.#withoutRegistry({
      ...earlierObjects(this.#history.state ?? EMPTY_STATE, routines, {
        hasRun: (sql) => isIn(true, sql),
        isDone: (sql) => isIn(true, sql) && !isIn(false, sql),
        isNamed: inPast,
      }),
      roles: [],
      tables: tables.sort(compareRelations),
      views: views.sort(compareRelations),
    })
  }

  #outline(file: MigrationFile): ScriptOutline {
    if (!this.#outlines.has(file)) this.#outlines.set(file, outlineScript(file.up))
    return this.#outlines.get(file) as ScriptOutline
  }

  /** Today's registry says nothing of an earlier state, whose roles may have had other names. */
  #withoutRegistry(state: SecurityState): CompiledRegistry {
    const roles = { role: undefined, bypassRole: undefined, readers: [] }
    return { ...this.#history.registry, ...roles, state, earlierState: state }
  }
}
