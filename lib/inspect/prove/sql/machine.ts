import type { Node, SelectStmt } from 'libpg-query'
import type { Identity } from '../../../analysis/access/identity.js'
import type { DatabaseModel } from '../../../analysis/database-model.js'
import type { Relation, Routine } from '../../../catalog/catalog.js'
import type { Formula } from '../logic/formula.js'
import { and, not, type Term } from '../logic/terms.js'
import type { Cells, Fields, Row, Rows, SettingPart, Taint, Value } from './value.js'

export type WriteCommand = 'insert' | 'update' | 'delete'

/** A row of a table. */
export interface StoredRow extends Row {
  /** It stays the same when the row is updated. */
  readonly id: Term
  /** Whose it was at the start: `FIRST`, `SECOND` or `NOBODY`. A new row is the first's. */
  readonly owner: Term
  /** Whether the attacker may have written this version of it. */
  readonly written: boolean
}

/** Rows that were written. `at` gives their new values, or for a delete the old. */
export interface Write extends StoredRow {
  readonly table: Relation
  /** After `unknown` the table may hold anything. */
  readonly command: WriteCommand | 'unknown'
  readonly old: Cells | undefined
}

/** Rows that a statement is about to write. */
export interface Change extends Pick<Row, 'vars' | 'guard'> {
  readonly old?: StoredRow
  /** The values that the statement gives. Other columns keep theirs, or get their defaults. */
  readonly given: ReadonlyMap<string, Value>
  /** When the statement names a column of `given`, if not always. */
  readonly names?: ReadonlyMap<string, Term>
  /** For ON CONFLICT. It is told the proposed row, and says when that is inserted. */
  readonly proceeds?: (proposed: Cells, frame: Frame, conflict: Term) => Term
}

/** The writes so far. Two reads of one `State` object see the same rows. */
export type State = readonly Write[]

/** Whose context statements run in. */
export interface Caller {
  readonly identity: Identity
  /** Its own role as a value. */
  readonly user: Value
  setting(part: SettingPart): Value
  /** The elements of a setting that is a list. */
  elements(part: SettingPart, list: Value): readonly Row[]
  /** Notes the type that a setting is cast to. */
  expects(part: SettingPart, type: string): void
}

/** What the tables hold. */
export interface World {
  readonly formula: Formula
  /** True in a search, where tables have a few rows. What it leaves out loses a counterexample, and no more. */
  readonly bounded: boolean
  /** True if a scan gives whatever the table may hold at any time, so that the order of writes is of no account. */
  readonly timeless: boolean
  scan(table: Relation, state: State, vars: readonly string[]): readonly StoredRow[]
  /** That a value is one which no row held at the start. */
  isNew(term: Term): Term
  /** What may be taken for granted of a row that is written. */
  assumed(table: Relation, cells: Cells): Term
}

/** What the model needs to know of the schema, beyond the catalog. */
export interface Schema {
  readonly model: DatabaseModel
  /** The names of the settings that make up the context. */
  readonly settings: ReadonlySet<string>
  /** The labels of each enum that a column has. They are left out if two enums share the name. */
  readonly enums: ReadonlyMap<string, readonly string[]>
  /** The type under each domain that a column has. */
  readonly domains: ReadonlyMap<string, string>
  /** The table that holds the rows of a partition. */
  storeOf(table: Relation): Relation
  typeOf(table: Relation, column: string): string
  /** Whether it is a key, or a policy reads it. */
  matters(table: Relation, column: string): boolean
}

/** One statement of the attacker's, as it is worked through. */
export interface Run {
  readonly schema: Schema
  readonly world: World
  readonly caller: Caller
  state: State
  /** That no error has been raised so far. */
  alive: Term
  /** Code that may have written anything. */
  readonly unknown: Set<string>
  /** Calls whose effects a rollback would not undo. */
  readonly outside: Set<string>
  readonly scanned: Set<Relation>
  /** What the texts of errors and notices give away. */
  readonly told: (Taint | undefined)[]
  readonly calls: WeakMap<State, Map<string, Rows>>
}

export interface Source extends Fields {
  readonly alias: string
}

/** The parts of SQL call each other through this. */
export interface Machine {
  value(node: Node | undefined, frame: Frame): Value
  /** With `anyRow` the caller wants one row, whichever it is. */
  select(query: SelectStmt, frame: Frame, anyRow?: boolean): Rows
  statement(node: Node, frame: Frame, anyRow?: boolean): Rows
  /** The rows of a table or view that the frame's role sees. */
  read(relation: Relation, frame: Frame): Rows
  /** The result of a call in FROM, or of one that gives a set. */
  rowsOf(call: Node, frame: Frame): Rows
  invoke(
    routine: Routine,
    args: readonly (Value | undefined)[],
    frame: Frame,
    variables?: Map<string, Value>,
  ): Rows
  write(table: Relation, command: WriteCommand, changes: readonly Change[], frame: Frame): Row[]
  /** Does all that the code could do, and gives a value that could be anything that it reads. */
  opaque(tree: unknown, frame: Frame, what: string): Value
}

export interface Frame {
  readonly machine: Machine
  readonly run: Run
  readonly formula: Formula
  /** `current_user`. */
  readonly identity: Identity
  /** Whose policies apply. Inside a view it is the view's owner. */
  readonly reader: Identity
  readonly snapshot: State
  /** Undefined where the caller's `search_path` decides. */
  readonly path: readonly string[] | undefined
  /** The variables of the rows that this code runs for. */
  readonly vars: readonly string[]
  /** When it runs. */
  readonly when: Term
  /** Whether a call here is sure to be made. The planner may skip one in a condition. */
  readonly certain: boolean
  /** Whether each statement sees the writes before it, as it does not in a STABLE function. */
  readonly volatile: boolean
  readonly levels: readonly (readonly Source[])[]
  readonly commonTables: ReadonlyMap<string, Rows>
  readonly variables: ReadonlyMap<string, Value>
  /** The values of the aggregates and set-returning calls of a select list. */
  readonly bound: ReadonlyMap<Node, Value>
  /** The functions, policies and writes that are under way. */
  readonly stack: readonly string[]
}

/** SQL that the model has no rule for. The query or function around it is then taken to do anything that it could. */
export class Unmodelled extends Error {}

export function attempt<T>(work: () => T, fallback: (what: string) => T): T {
  try {
    return work()
  } catch (error) {
    if (error instanceof Unmodelled) return fallback(error.message)
    throw error
  }
}

/** For SQL that stands alone, such as a policy. The catalog prints it with every schema named. */
export function isolated(frame: Frame, sources: readonly Source[] = []): Frame {
  const empty = new Map<never, never>()
  return {
    ...frame,
    path: [],
    certain: false,
    levels: [sources],
    commonTables: empty,
    variables: empty,
    bound: empty,
  }
}

export function forRow(frame: Frame, { vars, guard }: Pick<Row, 'vars' | 'guard'>): Frame {
  return { ...frame, vars: [...frame.vars, ...vars], when: frame.formula.all(frame.when, guard) }
}

/** Raises an error unless `holds`. */
export function demand({ run, formula, when }: Frame, holds: Term): void {
  run.alive = formula.all(run.alive, not(and(when, not(holds))))
}

/**
 * For code that runs any number of times, and is worked through once. Its errors are forgotten. Where the order
 * of writes counts, the tables that it writes may hold anything afterwards.
 */
export function repeatedly<T>({ run }: Frame, work: () => T): T {
  const { alive, state, world } = run
  const result = work()
  run.alive = alive
  if (!world.timeless && !world.bounded && run.state.length > state.length)
    run.state = run.state.map((write, at) => (at < state.length ? write : { ...write, command: 'unknown' }))
  return result
}
