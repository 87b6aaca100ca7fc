import { isColumnKey, keyColumns } from '../../../analysis/keys.js'
import { isPerson } from '../../../analysis/kinds/pointers.js'
import type { Relation } from '../../../catalog/catalog.js'
import { and, equal, FALSE, not, or, type Term, TRUE } from '../logic/terms.js'
import { cellOf } from '../sql/constraints.js'
import type { State, StoredRow, Write } from '../sql/machine.js'
import { allows } from '../sql/read.js'
import { alike, type Cells, match, some, witness } from '../sql/value.js'
import type { Move } from './moves.js'
import { oneOf, type Play, type Turn, turn } from './play.js'
import type { Stage } from './stage.js'

export type Reach = 'select' | 'update' | 'delete'

const REACHES: readonly Reach[] = ['select', 'update', 'delete']

/** Statements after which the attacker reaches a row that it did not reach before. */
export interface Attempt {
  readonly turns: readonly Turn[]
  readonly holds: Term
  readonly gains: ReadonlyMap<Reach, Term>
  /** Whether somebody had granted the write, so that only a choice of values makes it a promotion. */
  readonly granted: Term
}

/** The question whether a write lets its writer reach more of one table's rows. */
export class Promotion {
  /** Any row of the table. */
  readonly target: StoredRow
  /** The tables that its policies look in. */
  readonly lookups: Set<Relation> = new Set()
  readonly #table: Relation
  readonly #stage: Stage
  readonly #before: ReadonlyMap<Reach, Term>

  constructor(table: Relation, stage: Stage) {
    this.#table = table
    this.#stage = stage
    this.target = oneOf(stage.initial.of(table), stage)
    const commands = REACHES.filter((command) => stage.subject.can(command, table))
    this.#before = new Map(commands.map((command) => [command, this.#reaches(command, stage.start)]))
  }

  /** With no excuse allowed. It is the quicker question, and most tables pass it. */
  anyGain(moves: readonly Move[]): Term {
    const last = turn(moves, this.#stage, this.#stage.start)
    const gains = [...this.#before].map(([command, before]) =>
      and(not(before), this.#reaches(command, last.state)),
    )
    return and(last.succeeds, this.#stays(last.state), or(...gains))
  }

  /**
   * That the move writes a row which is not granted in every value. If it cannot, it promotes nobody. The question
   * names no row of the table, so one answer serves every table under a membership.
   */
  anyUngranted(move: Move, preparations: readonly Move[], count: number): Term {
    const { last, succeeds } = this.#sequence(move, preparations, count)
    const writes = last.writes.filter(({ table }) => this.lookups.has(table))
    if (writes.some(({ command }) => command === 'delete' || command === 'unknown')) return TRUE
    const ungranted = writes.map((each) => {
      const write = witness(this.#stage.formula, each)
      const grants = this.#grants(write, last)
      const parts = [{}, ...this.#columnsOf(write.table).labels.map((label) => ({ label }))]
      return and(write.guard, not(and(...parts.map((part) => or(...grants.map(({ holds }) => holds(part)))))))
    })
    return and(succeeds, or(...ungranted))
  }

  /** `move`, after `count` statements that write only tables which the policies do not look in. */
  attempt(move: Move, preparations: readonly Move[], count: number): Attempt {
    const { formula } = this.#stage
    const [own, other] = [0, 1].map(() => this.#sequence(move, preparations, count)) as [Sequence, Sequence]
    const stored = ({ last }: Sequence): Write[] =>
      last.writes.filter(({ table, command }) => this.lookups.has(table) && command !== 'delete')
    const written = (sequence: Sequence): Write[] => stored(sequence).map((write) => witness(formula, write))
    const unknown = own.last.writes.some(
      ({ table, command }) => command === 'unknown' && this.lookups.has(table),
    )
    const onlyDeletes = unknown ? TRUE : not(some(formula, stored(own)))
    const alternatives = written(other)
    const writes = written(own).map((write) => {
      const grants = this.#grants(write, own.last)
      const like = alternatives
        .filter(({ table }) => table === write.table)
        .map((twin) => this.#isVariant(twin, write, grants))
      return {
        guard: write.guard,
        granted: formula.any(...grants.map(({ holds }) => holds({}))),
        variant: or(...like),
      }
    })
    const gains = [...this.#before].map(([command, before]): [Reach, Term] => {
      const lesser = and(other.succeeds, not(this.#reaches(command, other.state)))
      const unearned = writes.map(({ guard, granted, variant }) =>
        and(guard, or(not(granted), and(variant, lesser))),
      )

      const gained = and(not(before), this.#reaches(command, own.state))
      return [command, formula.all(gained, not(this.#lifts(own, command)), or(onlyDeletes, ...unearned))]
    })
    return {
      turns: own.turns,
      holds: and(own.succeeds, this.#stays(own.state), or(...gains.map(([, gain]) => gain))),
      gains: new Map(gains),
      granted: formula.any(...writes.map(({ guard, granted }) => and(guard, granted))),
    }
  }

  #reaches(command: Reach, state: State): Term {
    const frame = this.#stage.frame(state)
    const reaches = allows(this.#table, command, 'using', this.target.at, frame)
    for (const table of frame.run.scanned) this.lookups.add(table)
    return reaches
  }

  #stays(state: State): Term {
    const changes = state.filter(
      ({ table, command }) => table === this.#table && command !== 'insert' && command !== 'unknown',
    )
    return and(
      this.target.guard,
      not(some(this.#stage.formula, changes, ({ id }) => equal(id, this.target.id))),
    )
  }

  #sequence(move: Move, preparations: readonly Move[], count: number): Sequence {
    const turns: Turn[] = []
    const next = (moves: readonly Move[]): Turn =>
      turn(moves, this.#stage, turns.at(-1)?.state ?? this.#stage.start)
    while (turns.length < count && preparations.length > 0) turns.push(next(preparations))
    // A preparation may also be left out.
    const prepared = turns.map(({ succeeds, plays }) =>
      or(succeeds, and(...plays.map(({ when }) => not(when)))),
    )
    const final = next([move])
    return {
      turns: [...turns, final],
      last: final.plays[0] as Play,
      state: final.state,
      succeeds: and(...prepared, final.succeeds),
    }
  }

  /** The columns of a table that policies read: those that name a user, other keys, and the rest. */
  #columnsOf(table: Relation): Record<'users' | 'places' | 'labels', string[]> {
    const { kinds, tenancy } = this.#stage.subject
    const read = table.columns.map(({ name }) => name).filter((name) => kinds.isRead(table, name))
    const keys = read.filter((name) => tenancy(table).keys.includes(name))
    const users = keys.filter((name) => isPerson(kinds, kinds.of(table, name)))
    return {
      users,
      places: keys.filter((name) => !users.includes(name)),
      labels: read.filter((name) => !keys.includes(name)),
    }
  }

  /** The rows at the start that may be somebody's grant of the write: the statement consults them, and they have its keys. */
  #grants(write: Write, { run }: Play): Grant[] {
    const { subject, formula, initial } = this.#stage
    const { users, places } = this.#columnsOf(write.table)
    return [...run.scanned].map((table) => {
      const holdsKey = (at: Cells, name: string): Term => {
        const alikeKeys =
          table === write.table
            ? [name]
            : subject
                .tenancy(table)
                .pointers.filter(
                  (own) => subject.kinds.of(table, own) === subject.kinds.of(write.table, name),
                )
        return or(
          ...alikeKeys.map((own) => match(cellOf(table, at, own), cellOf(write.table, write.at, name))),
        )
      }
      const needed = table === write.table || places.length === 0 ? [...places, ...users] : places
      const holds = ({ label }: { label?: string }): Term => {
        if (needed.length === 0 || (label && !table.columns.some(({ name }) => name === label))) return FALSE
        const agrees = (at: Cells): Term =>
          label ? alike(cellOf(table, at, label), cellOf(write.table, write.at, label)) : TRUE
        return some(formula, initial.of(table), ({ at }) =>
          and(...needed.map((name) => holdsKey(at, name)), agrees(at)),
        )
      }
      return { holds }
    })
  }

  /** Whether `twin` is the same write but for values that no grant gave. For an update it leaves one of them as it was. */
  #isVariant(twin: Write, write: Write, grants: readonly Grant[]): Term {
    const { table, old } = write
    const { users, places, labels } = this.#columnsOf(table)
    const agree = (a: Cells, b: Cells, name: string): Term =>
      alike(cellOf(table, a, name), cellOf(table, b, name))
    const given = (label: string): Term => or(...grants.map(({ holds }) => holds({ label })))
    return and(
      twin.guard,
      ...[...users, ...places].map((name) => agree(twin.at, write.at, name)),
      ...labels.map((name) => or(not(given(name)), agree(twin.at, write.at, name))),
      or(
        ...labels.map((name) =>
          and(not(agree(twin.at, write.at, name)), old ? agree(twin.at, old, name) : TRUE),
        ),
      ),
    )
  }

  /** Whether the write only lifts a restriction that its writer could set again. */
  #lifts({ last, state }: Sequence, command: Reach): Term {
    const stage = this.#stage
    const { subject, formula } = stage
    const write = last.writes.find(({ table }) => table === last.target?.table)
    if (!write || write.vars.length > 0 || write.command === 'unknown') return FALSE
    const { table, at, old = at } = write
    const count = formula.guessCount
    const can = (undo: 'insert' | 'update' | 'delete'): Term => {
      const frame = stage.frame(state)
      const reached = undo === 'insert' ? TRUE : allows(table, undo, 'using', at, frame)
      return subject.can(undo, table)
        ? and(reached, undo === 'delete' ? TRUE : allows(table, undo, 'withCheck', old, frame))
        : FALSE
    }
    const undone =
      write.command === 'insert'
        ? or(can('delete'), can('update'))
        : can(write.command === 'delete' ? 'insert' : 'update')
    const { users, labels } = this.#columnsOf(table)
    const perUser = table.indexes.some(
      (index) => isColumnKey(index) && keyColumns(index).every((name) => users.includes(name)),
    )
    const sameLabels = labels.map((name) =>
      write.old ? alike(cellOf(table, at, name), cellOf(table, old, name)) : FALSE,
    )
    const onlyRestricted =
      write.command === 'delete' ? TRUE : this.#reaches(command, [...state, { ...write, command: 'delete' }])
    const isParent = write.command === 'update' && !perUser && this.#ancestors().has(table)
    // A replay does not check this, so in doubt a search takes it that the writer could.
    const doubt = stage.bounded && formula.guessCount > count
    return and(
      doubt ? TRUE : undone,
      or(onlyRestricted, perUser ? and(...sameLabels) : FALSE, isParent ? TRUE : FALSE),
    )
  }

  /** The tables that the row lies under by its foreign keys. A membership is none, as it names a user in its key. */
  #ancestors(): Set<Relation> {
    const { model, tenancy } = this.#stage.subject
    const found = new Set([this.#table])
    for (const child of found)
      for (const parent of model.index.relations(child.foreignKeys.map(({ target }) => target)))
        found.add(parent)
    const keyedByUser = (table: Relation): boolean =>
      table.indexes.some(
        (index) =>
          isColumnKey(index) && keyColumns(index).some((name) => tenancy(table).persons.includes(name)),
      )
    return new Set([...found].slice(1).filter((table) => !keyedByUser(table)))
  }
}

interface Sequence {
  readonly turns: readonly Turn[]
  readonly last: Play
  readonly state: State
  readonly succeeds: Term
}

interface Grant {
  /** Whether there is such a row. With `label`, one that has the written value in the column of that name too. */
  holds(options: { label?: string }): Term
}
