import { primaryKey } from '../../../analysis/keys.js'
import { quoteRelation } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import { typeOf } from '../../../sandbox/rows/blueprint.js'
import { ifPossible, MadeTenant } from '../../../sandbox/rows/made-tenant.js'
import { checksOf, satisfyChecks } from '../../../sandbox/rows/satisfy-checks.js'
import type { Workshop } from '../../../sandbox/rows/workshop.js'
import { equalSql, pick, type Values } from '../../../sandbox/text-rows.js'
import type { AppRelation } from '../app-relation.js'
import type { Row } from '../row.js'
import type { RowOwner } from '../row-owner.js'
import { RowSource } from '../row-source.js'
import { type Context, storesOf, type TableRun, UNNAMED } from '../verify-run.js'
import { type Sort, sortsFor } from './sorts.js'
import { type Subject, tablesAtStake } from './subject.js'

/** In how many other tables a victim gets a row, which an intruder's write must not bring into view. */
const MAX_READERS = 4
/** In how many partitions, and in how many tables under its views, a tenant gets a row. */
const MAX_EXTRA = 12
const COMPARABLE = /^(int[248]|uuid|text|varchar|bpchar|citext|bool|numeric)$/

export interface MadeOwner extends RowOwner {
  readonly made: MadeTenant
  readonly sort: Sort
}

export interface MadePair {
  readonly intruder: MadeOwner
  readonly victim: MadeOwner
}

/** A table's run, with the means to make rows. */
export interface Stage {
  readonly run: TableRun
  readonly shop: Workshop
  readonly subject: Subject
  readonly table: AppRelation
}

/** A condition for a made row. Unlike its place on disk, it is the same when a script makes the row again. */
export function rowCondition(table: Relation, values: Values): string {
  const key = primaryKey(table)
  const plain = ({ name, array }: ReturnType<typeof typeOf>): boolean => COMPARABLE.test(name) && !array
  const stable = (name: string): boolean =>
    table.columns.some((column) => column.name === name && column.default === null) &&
    plain(typeOf(table, name))
  return equalSql(pick(values, (name) => (key ? key.includes(name) : stable(name))))
}

/** Whether a context finds a row that meets the condition. An error is a no. */
export async function sees(
  { sandbox }: TableRun,
  { caller }: Context,
  table: Relation,
  where: string,
): Promise<boolean> {
  const read = await sandbox.attempt(async () => {
    await sandbox.become(caller)
    return await sandbox.rows(`select 1 from ${quoteRelation(table)} where ${where} limit 1`)
  })
  return read.ok && read.value.length > 0
}

/** One row more for each partition that the app can name, where the tenant's values fit its bounds. */
async function fillPartitions(
  { run, subject: { kinds, table }, table: read }: Stage,
  made: MadeTenant,
  row: Values,
): Promise<void> {
  const reachable = storesOf(run, read).filter((store) => store.isPartition && store.reachable)
  for (const partition of kinds.model.index.relations(reachable.slice(0, MAX_EXTRA).map(({ id }) => id))) {
    const columns = checksOf(kinds, partition).flatMap((check) =>
      check.name === undefined ? check.columns : [],
    )
    const fixed = new Set(kinds.owningColumns(table))
    const fitting = await satisfyChecks(run.sandbox, kinds, { table: partition, values: row, columns, fixed })
    const changed = pick(fitting ?? new Map(), (name) => fitting?.get(name) !== row.get(name))
    if (changed.size > 0) await ifPossible(made.insert(table, changed))
  }
}

/** Its rows in the table as they are now. Triggers of later rows may have changed them. */
export async function ownerOf(
  { run, shop, subject, table }: Stage,
  made: MadeTenant,
  sort: Sort,
): Promise<MadeOwner> {
  const source = new RowSource(run, shop.access(table, made.caller), table)
  const rows: Row[] = []
  for (const values of made.rowsIn(subject.table))
    rows.push(...(await source.one(rowCondition(subject.table, values))))
  return { made, sort, source, rows, sample: rows, contexts: [{ name: UNNAMED, caller: made.caller }] }
}

/** Throws `RowRefused` if it can have no row in the table itself. */
async function makeOwner(stage: Stage, sort: Sort, victim: boolean): Promise<MadeOwner> {
  const { run, shop, subject } = stage
  const { table, trust, kinds, role } = subject
  const made = new MadeTenant(shop, role, sort.labels, victim)
  await made.register()
  // A row in a list of staff would make its owner one of them.
  const listed = trust.staffTables.has(table) && sort.is !== 'staff' && !victim
  const row = listed ? undefined : await made.row(table)
  const joined = [...run.relations.values()].flatMap(
    ({ view, reachable }) => (reachable && view?.reads) || [],
  )
  const others = [
    // A check may have kept a key empty, and the attempt on that key needs a row to point at.
    ...(victim
      ? subject.pointers.flatMap(({ parent }) =>
          parent?.enabled && !trust.lookups.has(parent) ? parent : [],
        )
      : []),
    ...[...trust.lookups].flatMap(([read, helps]) =>
      helps && (sort.is === 'staff' || !trust.staffTables.has(read)) ? read : [],
    ),
    ...kinds.model.index
      .relations([...new Set(joined)].slice(0, MAX_EXTRA))
      .filter((read) => !trust.lookups.has(read) && !read.isPartition),
    ...(victim
      ? tablesAtStake(subject)
          .filter((read) => !trust.lookups.has(read))
          .slice(0, MAX_READERS)
      : []),
  ]
  for (const other of others) if (other.kind === 'table' && other !== table) await ifPossible(made.row(other))
  if (row) await fillPartitions(stage, made, row)
  return await ownerOf(stage, made, sort)
}

/** Each sort of tenant tries its own twin, and the sort that has the most private rows. Throws `RowRefused`. */
export async function makePairs(stage: Stage): Promise<MadePair[]> {
  const { kinds, table, trust, readers, byRole } = stage.subject
  const [lowest, ...sorts] = sortsFor(kinds, table, trust, [...readers.values()]) as [Sort, ...Sort[]]
  const twins = async (sort: Sort): Promise<MadePair> => ({
    intruder: await makeOwner(stage, sort, false),
    victim: await makeOwner(stage, sort, true),
  })
  // The one role can be that of one tenant only.
  if (byRole) return [await twins(sorts[0] ?? lowest)]
  const first = (await ifPossible(twins(lowest))) ?? (await twins({ ...lowest, labels: new Map() }))
  const pairs = [first]
  if (!trust.staffTables.has(stage.subject.table))
    pairs.push({ intruder: first.victim, victim: first.intruder })
  const later: MadePair[] = []
  for (const sort of sorts) {
    if (sort.is === 'shared') {
      const victim = await ifPossible(makeOwner(stage, sort, true))
      if (victim) later.push({ intruder: (later[0] ?? first).intruder, victim })
      continue
    }
    const pair = await ifPossible(twins(sort))
    if (!pair) continue
    pairs.push({ intruder: pair.intruder, victim: first.victim })
    later.push(pair)
  }
  return [...pairs, ...later]
}

/** Whether a row names no user, tenant or parent that a policy asks about, as a shared template does. */
export function isNobodys(
  { kinds, table, pointers }: Subject,
  { made, sort, rows: [row] }: MadeOwner,
): boolean {
  const read = pointers.flatMap(({ columns }) => columns).filter((name) => kinds.isRead(table, name))
  const own = (name: string): boolean => {
    const kind = kinds.of(table, name)
    return kind !== undefined && row?.values.get(name) === made.valueOf(kind)
  }
  return sort.is === 'shared' && !read.some(own)
}
