import {
  type App,
  type Boundary,
  type Caller,
  type Command,
  type Condition,
  isOpen,
  keyTo,
  RANKS,
  type Row,
  type Table,
} from './arbitrary-app.js'

/** One statement. It is about the row `id`, or about every row. */
export interface Attempt {
  table: Table
  command: Command
  id?: number
  /** The columns that a select reads, or the values that a write gives. */
  values: Row
}

/** The ids of the rows that a statement reads or writes. */
export type Outcome = number[] | 'refused'

/** Who may do what, as the manual says it. It shares no code with the library. */
class Rules {
  readonly #app: App
  readonly #caller: Caller

  constructor(app: App, caller: Caller) {
    this.#app = app
    this.#caller = caller
  }

  may(command: Command, table: Table, row: Row): boolean {
    const applying = (policies: Table['permissive']) =>
      policies.filter(({ commands }) => commands.includes(command)).map(({ condition }) => condition)
    const holds = (condition: Condition | undefined) => this.#holds(condition, row)
    const { ranks, managedBy } = this.#app
    const writesMembers = table.name === 'members' && command !== 'select'

    const opened =
      isOpen(table, command) ||
      applying(table.permissive).some(holds) ||
      (command === 'select' && table.boundaries.some(({ alsoVisible }) => holds(alsoVisible))) ||
      (writesMembers && managedBy !== undefined && this.#belongs(row.org, managedBy))
    const bounded = table.boundaries.every((boundary) =>
      command === 'select' ? this.#isReadable(boundary, row) : this.#isInside(boundary, row),
    )
    const withinRank =
      !writesMembers || ranks === 0 || (this.#place(row) >= 0 && this.#belongs(row.org, this.#place(row)))
    return opened && bounded && withinRank && applying(table.restrictive).every(holds)
  }

  #place({ rank }: Row) {
    return this.#app.ranks === 0 ? 0 : RANKS.slice(0, this.#app.ranks).indexOf(rank as string)
  }

  #ownRows(org: unknown) {
    return this.#app.rows.members.filter((member) => member.usr === this.#caller.user && member.org === org)
  }

  #belongs(org: unknown, place: number) {
    return this.#ownRows(org).some(
      (member) => (member.flag || !this.#app.activeOnly) && this.#place(member) >= place,
    )
  }

  #holds(condition: Condition | undefined, row: Row): boolean {
    const place = condition && condition.place < this.#app.ranks ? condition.place : 0
    switch (condition?.test) {
      case 'no org':
        return row.org === null
      case 'flag':
        return row.flag === true
      case 'mine':
      case 'invoker':
        return row.usr === this.#caller.user
      case 'has row org':
        return this.#belongs(row.org, place)
      case 'has context org':
        return this.#belongs(this.#caller.org, place)
      case 'definer':
        return this.#ownRows(row.org).some(({ flag }) => flag)
      default:
        return false
    }
  }

  #visibleParent({ by }: Boundary, child: Row) {
    const table = this.#app.tables.find(({ name }) => name === by)
    const row = this.#app.rows[by]?.find(({ id }) => id === child[keyTo(by)])
    return table && row && this.may('select', table, row) ? { table, row } : undefined
  }

  #isInside(boundary: Boundary, row: Row): boolean {
    if (boundary.by === 'field') return row.org === this.#caller.org
    if (boundary.by === 'membership') return this.#belongs(row.org, 0)
    const parent = this.#visibleParent(boundary, row)
    return !!parent && parent.table.boundaries.every((above) => this.#isInside(above, parent.row))
  }

  #isReadable(boundary: Boundary, row: Row): boolean {
    return (
      this.#isInside(boundary, row) ||
      this.#holds(boundary.alsoVisible, row) ||
      !!this.#visibleParent(boundary, row)
    )
  }
}

export function expectedOutcome(app: App, who: Caller | 'bypass' | 'reader', attempt: Attempt): Outcome {
  const { table, command, id, values } = attempt
  if (who === 'reader' && command !== 'select') return 'refused'
  const rules = typeof who === 'object' ? new Rules(app, who) : undefined
  // A bypass by the setting keeps the app's role, and so its grants.
  const isAppRole = rules || (who === 'bypass' && app.bypass === 'setting')
  const withheld = isAppRole && command !== 'delete' && table.withheld[command]
  if (withheld && withheld in values) return 'refused'

  // A statement with a `where` reads rows, so PostgreSQL applies the select policies too, to old and new rows.
  const may = (row: Row) =>
    !rules || (rules.may(command, table, row) && (id === undefined || rules.may('select', table, row)))
  if (command === 'insert') return may({ flag: false, ...values }) ? [values.id as number] : 'refused'
  const reached = app.rows[table.name].filter((row) => (id === undefined || row.id === id) && may(row))
  if (command === 'update' && !reached.every((row) => may({ ...row, ...values }))) return 'refused'
  return reached.map((row) => row.id as number)
}
