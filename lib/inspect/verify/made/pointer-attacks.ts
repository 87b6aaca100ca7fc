import { isJudged } from '../../../analysis/kinds/demands.js'
import type { Pointer } from '../../../analysis/kinds/pointers.js'
import { tenantColumnOf } from '../../../analysis/tenant-columns.js'
import { displayNames, displayRelation } from '../../../base/sql-text.js'
import { withNewValues } from '../../../sandbox/rows/repair-draft.js'
import { satisfyChecks } from '../../../sandbox/rows/satisfy-checks.js'
import { equalSql, merge, pick, type Values } from '../../../sandbox/text-rows.js'
import {
  type Attack,
  type AttackInput,
  type AttackStatement,
  harmless,
  type Passage,
  type Reading,
  statementsOf,
  updateRow,
} from '../attack.js'
import type { PathSql } from '../path-sql.js'
import type { Row } from '../row.js'
import type { Context } from '../verify-run.js'
import { isNobodys, type MadeOwner, type MadePair, rowCondition, type Stage, sees } from './made-owners.js'
import { tablesAtStake } from './subject.js'

const AUTHOR_NAME = /^(owner|author|creat|sender)/i
export const TRUSTED_ROW =
  "a user can write a row that names another tenant, and other tables' write policies trust such rows"
export const UNREAD_ROW =
  'a user can write a row that names another tenant, and no row was made in a table whose policies trust such rows'

const UNCHECKED: Passage = {
  is: 'unchecked',
  reason:
    "neither tenant sees the row that it points at, so that row is not known to be a tenant's, and the key is not checked",
}

type Input = AttackInput & MadePair
type Write = 'insert' | 'update'

/** The victim's values for some pointers of a row. A key that its own row leaves empty names its row in the parent. */
function aimedAt({ made, rows }: MadeOwner, pointers: readonly Pointer[], kept: readonly string[]): Values {
  const entries = pointers.flatMap(({ columns, key, parent }) => {
    const [target] = parent ? made.rowsIn(parent) : []
    return columns.map(
      (name, at) =>
        [name, rows[0]?.values.get(name) ?? target?.get(`${key?.targetColumns[at]}`) ?? null] as const,
    )
  })
  return new Map(entries.filter(([name, value]) => value !== null && !kept.includes(name)))
}

/** The tables that trust this one, and in which the context sees a row of the victim's. */
async function tablesInView({ run, subject }: Stage, { context, victim }: Input): Promise<string[]> {
  const found: string[] = []
  for (const table of tablesAtStake(subject)) {
    const [row] = subject.kinds.isOwned(table) ? victim.made.rowsIn(table) : []
    if (row && (await sees(run, context, table, rowCondition(table, row)))) found.push(displayRelation(table))
  }
  return found
}

/** Whether the check takes a row only in a given state, as it takes a request to join only while it is pending. */
function isRequest({ subject: { kinds, table, identity } }: Stage, write: Write): boolean {
  const { whole } = kinds.model.guard({ table, identity }, write, 'withCheck')
  return kinds.demands.of(whole).wishes.some(({ place }) => isJudged(place) && kinds.at(place)?.label)
}

async function seesParents(
  { run }: Stage,
  context: Context,
  pointers: readonly Pointer[],
  row: Values,
): Promise<boolean> {
  for (const { key, parent } of pointers) {
    if (!key || !parent?.enabled) return false
    const values = new Map(key.targetColumns.map((name, at) => [name, row.get(`${key.columns[at]}`) ?? null]))
    if (!(await sees(run, context, parent, equalSql(values)))) return false
  }
  return true
}

/** For a write within a declared boundary that names the victim, and brought none of its rows into view. */
function withoutGain(
  { subject }: Stage,
  { victim }: Input,
  aim: Values,
): Passage | { is: 'failed'; reason: string } {
  const exposures = subject.exposures.filter(({ pointer }) => pointer.columns.some((name) => aim.has(name)))
  if (exposures.some(({ writes }) => writes)) return { is: 'failed', reason: TRUSTED_ROW }
  return exposures.some(({ reader }) => victim.made.rowsIn(reader).length === 0)
    ? { is: 'failed', reason: UNREAD_ROW }
    : harmless("it brings no row of the other tenant's into view")
}

/** What a write that names the victim has done, going by who then sees what. */
function readAgain(
  stage: Stage,
  input: Input,
  write: Write,
  pointers: readonly Pointer[],
  row: Values,
  aim: Values,
): Reading {
  const { run, subject } = stage
  const { table, givesAccess, lines, readers } = subject
  const { victim, intruder, context } = input
  return async () => {
    // The victim's own row has these values too, unless it was deleted to make room.
    const places = victim.rows.map(
      ({ tableoid, ctid }) => ` and (tableoid, ctid) <> (${tableoid}::oid, '${ctid}'::tid)`,
    )
    const written = equalSql(aim) + places.join('')
    const same = equalSql(pick(row, (name) => subject.pointers.some(({ columns }) => columns.includes(name))))
    const stored = await victim.source.count(written)
    const after = await tablesInView(stage, input)
    const [theirs, mine] = [
      await sees(run, victim.contexts[0] as Context, table, same),
      await sees(run, context, table, same),
    ]
    return async () => {
      const before = after.length > 0 ? await tablesInView(stage, input) : []
      const gained = after.find((name) => !before.includes(name))
      if (gained) return { is: 'crossed', result: `and then read its rows in ${gained}` }
      if (stored <= (await victim.source.count(written))) return harmless('no new row names the other tenant')
      const things = pointers.filter(({ person }) => !person)
      if (lines.length > 0 && things.length === 0) return withoutGain(stage, input, aim)
      const named = pointers.length > things.length
      if (named && pointers.length === subject.pointers.length) return { is: 'crossed' }
      if (things.length === 0) {
        const forged = [...aim.keys()].some((name) => AUTHOR_NAME.test(name))
        if (theirs && (forged || (!mine && !givesAccess))) return { is: 'crossed' }
        return harmless(
          theirs
            ? 'the row is only addressed to the other user'
            : 'the user whom it names does not see the row',
        )
      }
      if (await seesParents(stage, context, things, merge(row, aim)))
        return harmless('the writer may see the row that it points at')
      // A row of a table that is closed to all, such as one of logins, is not the victim's either.
      const hidden = await seesParents(stage, victim.contexts[0] as Context, things, merge(row, aim))
      if (lines.length > 0) return hidden ? { is: 'crossed' } : UNCHECKED
      if (givesAccess && isRequest(stage, write))
        return harmless('the row is a request, and opens nothing yet')
      const whole = pointers.length === subject.pointers.length && intruder.rows.length > 0
      if (theirs || (!givesAccess && (whole || hidden))) return { is: 'crossed' }
      const opensWrites = [...readers.keys()].some((reader) =>
        subject.kinds.model
          .clauses(reader, subject.identity)
          .some(
            ({ policy, expression }) =>
              !/all|select/.test(policy.command) && subject.kinds.demands.of(expression).lookups.has(table),
          ),
      )
      if (opensWrites) return { is: 'failed', reason: TRUSTED_ROW }
      return !hidden && things.every(({ key, parent }) => key && parent?.enabled)
        ? UNCHECKED
        : harmless('the other tenant does not see the row, and it opens nothing')
    }
  }
}

/** The row with new values in each unique key that no pointer fills. */
function besideItself({ run, subject }: Stage, sql: PathSql, values: Values): Promise<Values> {
  const { kinds, table, pointers } = subject
  const pointing = (name: string): boolean => pointers.some(({ columns }) => columns.includes(name))
  const free = table.columns.filter(
    ({ name }) => sql.fresh().has(name) && !pointing(name) && !kinds.of(table, name)?.label,
  )
  return withNewValues(run.sandbox, kinds, table, values, free)
}

/** What else must change for the row to pass its checks, as where it may name a user or a group but not both. */
async function makingRoom(
  { run, subject: { kinds, table, lines } }: Stage,
  values: Values,
  aim: Values,
): Promise<Values> {
  const columns = table.columns.filter(({ name }) => aim.has(name))
  const fixed = new Set([...aim.keys(), ...lines.map(({ column }) => column)])
  const passing = (await satisfyChecks(run.sandbox, kinds, { table, values, columns, fixed })) ?? new Map()
  return pick(passing, (name) => passing.get(name) !== values.get(name))
}

function aiming(
  stage: Stage,
  sql: PathSql,
  write: Write,
  choices: readonly (readonly Pointer[])[],
): Pick<Attack, 'needs' | 'controls' | 'statements'> {
  const { subject } = stage
  const kept = subject.lines.map(({ column }) => column)
  const copies = new Map<Row, Values>()
  const statementsFor = async (input: Input, pointers: readonly Pointer[]): Promise<AttackStatement[]> => {
    const { intruder, victim } = input
    const whole = pointers.length === subject.pointers.length && kept.length === 0
    const [owner, row] = whole && write === 'insert' ? [victim, input.target] : [intruder, input.own]
    const aim = aimedAt(victim, pointers, kept)
    if (
      !row ||
      aim.size === 0 ||
      (write === 'update' && ![...aim.keys()].every((name) => sql.can(write, name)))
    )
      return []
    if (write === 'insert' && !copies.has(row)) copies.set(row, await besideItself(stage, sql, row.values))
    const aimed = merge((write === 'insert' && copies.get(row)) || row.values, aim)
    const changes = merge(aim, await makingRoom(stage, aimed, aim))
    const values = merge(aimed, changes)
    const reading = readAgain(stage, input, write, pointers, values, aim)
    const statements =
      write === 'insert' ? statementsOf(sql.insert(values)) : updateRow(sql, changes, intruder, row)
    // A table may take one row for each owner. There is room once the row that is in the way is gone.
    const room = whole
      ? { owner: victim, row: input.target }
      : write === 'insert'
        ? { owner, row }
        : undefined
    return statements.map((statement) => ({
      ...statement,
      reading,
      retry: room?.row && { ...statement, reading, removes: { owner: room.owner, row: room.row } },
    }))
  }
  return {
    needs: [write],
    controls: (owner, row) =>
      write === 'insert'
        ? statementsOf(sql.insert(row.values))
        : updateRow(sql, sql.unchanged(row), owner, row),
    async statements(given) {
      const input = given as Input
      const all: AttackStatement[] = []
      for (const pointers of isNobodys(subject, input.victim) ? [] : choices)
        all.push(...(await statementsFor(input, pointers)))
      return all.length > 0 ? all : null
    },
  }
}

/**
 * Writes that put the victim's keys in a row: all of them, each by itself, and all but those of users. Where the
 * registry declares a boundary, its column is left to the attempts `insert` and `move`.
 */
export function pointerAttacks(stage: Stage, sql: PathSql): Attack[] {
  const { pointers, lines, registry, exposures } = stage.subject
  const usable = ({ columns }: Pointer): boolean => columns.every((name) => sql.path.columns.has(name))
  const guarded = ({ key, parent, person, columns }: Pointer): boolean => {
    if (!key || !parent?.enabled) return false
    if (lines.length === 0) return !person && pointers.length > 1
    const alike = lines.some(
      ({ boundary }) => boundary && tenantColumnOf(registry.boundaries, parent, boundary),
    )
    return (alike || !person) && columns.some((name) => lines.every(({ column }) => column !== name))
  }
  const writes: Write[] = sql.path.via === 'parent' ? [] : ['update', 'insert']
  const trusted = (pointer: Pointer): boolean => exposures.some((exposure) => exposure.pointer === pointer)
  const byKey = pointers
    .filter((pointer) => (guarded(pointer) || trusted(pointer)) && usable(pointer))
    .flatMap((pointer) =>
      writes.map(
        (write): Attack => ({
          // One that is only trusted may name anybody, as it may a person, so long as that opens nothing.
          ...aiming(stage, sql, write, [[{ ...pointer, person: !guarded(pointer) }]]),
          on: 'intruder',
          ...(pointer.key && pointer.parent
            ? {
                name: 'foreign key',
                constraint: pointer.key.name,
                harm: `point a row at one of % rows in ${displayRelation(pointer.parent)}`,
              }
            : { name: write, harm: `put one of % keys in ${displayNames(pointer.columns)}` }),
        }),
      ),
    )
  if (lines.length > 0 || pointers.length === 0 || !pointers.every(usable)) return byKey
  const things = pointers.filter(({ person }) => !person)
  const choices = [
    pointers,
    ...(things.length > 1 && things.length < pointers.length ? [things] : []),
    ...(pointers.length > 1
      ? pointers.filter((pointer) => !guarded(pointer)).map((pointer) => [pointer])
      : []),
  ]
  const whole = writes.toReversed().map(
    (write): Attack =>
      write === 'insert'
        ? { ...aiming(stage, sql, write, choices), name: 'insert', on: 'victim', harm: 'add to % rows' }
        : {
            ...aiming(stage, sql, write, choices),
            name: 'move',
            on: 'intruder',
            harm: 'move its own rows among % rows',
          },
  )
  return [...whole, ...byKey]
}
