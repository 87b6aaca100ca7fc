import fc from 'fast-check'

export const COMMANDS = ['select', 'insert', 'update', 'delete'] as const
export const RANKS = ['low', 'middle', 'high']
/** Each may be the parent of those after it. The first is the membership's table. */
export const TABLES = ['members', 'a', 'b', 'c', 'd']
export const IDS = [1, 2, 3, 4, 5, 6]

export type Command = (typeof COMMANDS)[number]
export type Row = Record<string, number | string | boolean | null>
export type Caller = { org?: number; user?: number }

export interface Condition {
  test: 'no org' | 'flag' | 'mine' | 'has row org' | 'has context org' | 'invoker' | 'definer'
  /** A place in the order of ranks. */
  place: number
}

export interface Boundary {
  /** 'field', 'membership' or the name of a parent. */
  by: string
  allow: Command[]
  alsoVisible?: Condition
}

export interface Table {
  name: string
  force: boolean
  boundaries: Boundary[]
  permissive: { commands: Command[]; condition: Condition }[]
  restrictive: { commands: Command[]; condition: Condition }[]
  /** The column that each command may not use. */
  withheld: { select?: string; insert?: string; update?: string }
}

export interface App {
  /** How many of `RANKS` it has. */
  ranks: number
  activeOnly: boolean
  managedBy: number | undefined
  bypass: 'none' | 'role' | 'policies' | 'setting'
  reader: boolean
  tables: Table[]
  rows: Record<string, Row[]>
  /** The rows that callers try to insert, and the values that they try to set. */
  written: Record<string, Row[]>
}

export const parentsOf = (table: string) => TABLES.slice(0, TABLES.indexOf(table))
export const keyTo = (parent: string) => `${parent}_id`

const sometimes = <T>(value: fc.Arbitrary<T>, oneIn: number) =>
  fc.oneof({ arbitrary: value, weight: 1 }, { arbitrary: fc.constant(undefined), weight: oneIn - 1 })
const commands = fc.subarray([...COMMANDS])
const place = fc.constantFrom(0, 1, 2)
const condition: fc.Arbitrary<Condition> = fc.record({
  test: fc.constantFrom('no org', 'flag', 'mine', 'has row org', 'has context org', 'invoker', 'definer'),
  place,
})
const policies = (oneIn: number) =>
  sometimes(fc.array(fc.record({ commands, condition }), { minLength: 1, maxLength: 2 }), oneIn).map(
    (list) => list ?? [],
  )

function row(table: string): fc.Arbitrary<Row> {
  return fc.record({
    org: fc.constantFrom(1, 1, 1, 2, 2, table === 'members' ? 3 : null),
    usr: fc.constantFrom(1, 2, 3),
    rank: fc.constantFrom(...RANKS, ...RANKS, 'unknown'),
    flag: fc.constantFrom(true, true, false),
    ...Object.fromEntries(parentsOf(table).map((parent) => [keyTo(parent), fc.constantFrom(...IDS, null)])),
  })
}

function boundary(by: fc.Arbitrary<string>): fc.Arbitrary<Boundary> {
  return fc
    .record({ by, allow: sometimes(commands, 3), alsoVisible: sometimes(condition, 2) })
    .map(({ by, allow = [...COMMANDS], alsoVisible }) => ({
      by,
      allow,
      alsoVisible: TABLES.includes(by) ? undefined : alsoVisible,
    }))
}

export const isOpen = ({ boundaries }: Table, command: Command) =>
  boundaries.every(({ allow }) => allow.includes(command))

/** The registry refuses a permissive policy that would do nothing, and a parent that nobody may select. */
function withoutMistakes(table: Table): Table {
  const reading = { commands: ['select' as const], condition: { test: 'flag' as const, place: 0 } }
  const isUsed = ({ commands }: { commands: Command[] }) => commands.length > 0
  const permissive = [...table.permissive, reading].map(({ commands, condition }) => ({
    commands: commands.filter((command) => !isOpen(table, command)),
    condition,
  }))
  return { ...table, permissive: permissive.filter(isUsed), restrictive: table.restrictive.filter(isUsed) }
}

function table(name: string): fc.Arbitrary<Table> {
  const parent = parentsOf(name).at(-1) as string
  const boundaries =
    name === 'members'
      ? fc
          .tuple(boundary(fc.constant('membership')), sometimes(boundary(fc.constant('field')), 4))
          .map(([own, field]) => [{ ...own, allow: ['select' as const] }, ...(field ? [field] : [])])
      : fc.uniqueArray(boundary(fc.constantFrom('field', 'membership', parent, ...parentsOf(name))), {
          minLength: 1,
          maxLength: 2,
          selector: ({ by }) => by,
        })
  return fc
    .record({
      name: fc.constant(name),
      force: name === 'members' ? fc.constant(false) : fc.constantFrom(true, true, false),
      boundaries,
      permissive: policies(2),
      restrictive: policies(6),
      withheld: fc.record({
        select: sometimes(fc.constant('rank'), 5),
        insert: sometimes(fc.constant('flag'), 5),
        update: sometimes(fc.constantFrom('org', 'rank'), 5),
      }),
    })
    .map(withoutMistakes)
}

const rowsOfEach = (firstId: number) =>
  fc.record(
    Object.fromEntries(
      TABLES.map((name) => [
        name,
        fc.tuple(...IDS.map((id) => row(name).map((values) => ({ id: firstId + id - 1, ...values })))),
      ]),
    ),
  )

export const arbitraryApp: fc.Arbitrary<App> = fc
  .record({
    ranks: fc.constantFrom(0, 2, 3, 3),
    activeOnly: fc.boolean(),
    managedBy: fc.constantFrom(undefined, 0, 1, 1),
    bypass: fc.constantFrom('none', 'role', 'policies', 'setting'),
    reader: fc.boolean(),
    tables: fc.tuple(...TABLES.map(table)),
    rows: rowsOfEach(1),
    written: rowsOfEach(11),
  })
  .map((app) => ({ ...app, managedBy: app.ranks > 0 ? app.managedBy : undefined }))
