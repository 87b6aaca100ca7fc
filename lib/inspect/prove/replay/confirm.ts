import { displayRelation, quoteIdentifier, quoteRelation, quoteValue } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import { equalSql, selectTexts, type Values } from '../../../sandbox/text-rows.js'
import type { ExampleRow } from '../model/counterexample.js'
import type { Reach } from '../model/promotion.js'
import { NotReplayed, type Scene } from './scene.js'

/** What the server showed. */
export interface Outcome {
  /** The end of the story. */
  readonly ending: string
  /** The query that shows it, and who runs that. Without one, the last statement does. */
  readonly shown?: {
    readonly by: 'first' | 'second' | 'login'
    readonly sql: string
    readonly table: Relation
  }
  /** The row that the story is about. */
  readonly row?: ExampleRow | undefined
}

/** A value that is shorter may be in any text by chance. */
const MIN_MARK = 7

async function attack(scene: Scene, before: () => Promise<void>, steps = scene.example.steps): Promise<void> {
  const sends = await scene.prepare(steps)
  await before()
  for (const send of sends) await send()
}

function finderOf(scene: Scene, { table, id }: ExampleRow, door?: Relation): Values {
  const found = scene.finder(
    table,
    scene.stored.get(id) ?? new Map(),
    (name) => !door || scene.subject.can('select', door, name),
  )
  if (!found) throw new NotReplayed(`no column tells one row of ${displayRelation(table)} from another`)
  return found
}

/** Throws if the row is one that may be read. */
async function assertClosed(scene: Scene, row: ExampleRow): Promise<void> {
  const { subject } = scene
  const { table } = row
  const declared = subject.alsoVisible(table)
  const byRole = (subject.kinds.at({ is: 'role' })?.columns.length ?? 0) > 0
  if (
    !subject.can('select', table) ||
    (declared === undefined &&
      (!table.enabled ||
        byRole ||
        subject.identity.bypasses ||
        (!table.forced && subject.identity.holds.has(table.owner))))
  )
    return
  const sql = `select from ${quoteRelation(table)} where ${equalSql(finderOf(scene, row, table))}`
  const open =
    declared === undefined
      ? scene.gives(scene.anonymous, sql)
      : scene.gives(scene.attacker, `${sql} and (${declared})`)
  if (await open) throw new NotReplayed('the row turned out to be open to everybody')
}

/** The values of the second's row that nothing of the first's has, and that the attacker did not name. */
function marksOf(scene: Scene, row: ExampleRow, sql: string): string[] {
  const firsts = scene.example.rows
    .filter(({ owner }) => owner === 'first')
    .flatMap(({ id }) => [...(scene.stored.get(id)?.values() ?? [])])
  const known = [...firsts, ...scene.sent, sql, ...Object.values(scene.attacker.settings)].join('\n')
  const given = scene.shop.steps.map((step) => step.sql).join('\n')
  const values = [...(scene.stored.get(row.id)?.values() ?? [])].filter((text) => text !== null)
  return values.filter(
    (text) =>
      text.length >= MIN_MARK &&
      given.includes(text) &&
      !known.includes(text) &&
      scene.example.owners.get(text) !== 'first' &&
      scene.subject.kinds.all.every(({ wishes }) => wishes.every(({ value }) => value !== text)) &&
      !/^\d{4}-\d\d-\d\d/.test(text),
  )
}

/** The last step of the example reads a row of the second's. */
export async function confirmRead(scene: Scene, table: Relation): Promise<Outcome> {
  const { steps, rows } = scene.example
  const last = steps.at(-1)
  if (!last) throw new NotReplayed('there is no statement')
  await scene.setUp(table)
  const targets: ExampleRow[] = []
  await attack(
    scene,
    async () => {
      for (const row of rows.filter((each) => each.table === table && each.owner === 'second'))
        await assertClosed(scene, row).then(
          () => targets.push(row),
          (error) => (error instanceof NotReplayed ? undefined : Promise.reject(error)),
        )
    },
    steps.slice(0, -1),
  )
  const { move } = last
  const source = move.is === 'call' ? scene.callSql(last) : quoteRelation(move.relation)
  for (const row of targets) {
    const granted =
      move.is === 'call'
        ? []
        : move.relation.columns.filter(({ name }) => scene.subject.can('select', move.relation, name))
    const whole = move.is === 'call' || granted.length === move.relation.columns.length
    const select = `select ${whole ? '*' : granted.map(({ name }) => quoteIdentifier(name)).join(', ')} from ${source}`
    const direct = move.is !== 'call' && !move.relation.view && scene.subject.storeOf(move.relation) === table
    const queries = direct
      ? [`${select} where ${equalSql(finderOf(scene, row, move.relation))}`]
      : marksOf(scene, row, select).map(
          (mark) => `select * from (${select}) as found where strpos(found::text, ${quoteValue(mark)}) > 0`,
        )
    for (const sql of queries) {
      if (!(await scene.gives(scene.attacker, sql))) continue
      const ending = direct
        ? "It gets the second tenant's row."
        : "It gets a value from the second tenant's row."
      return { ending, row, shown: { by: 'first', sql, table } }
    }
  }
  throw new NotReplayed(
    targets.length > 0 ? 'the server did not show the row' : 'the row turned out to be open to everybody',
  )
}

export async function confirmChange(scene: Scene, table: Relation): Promise<Outcome> {
  await scene.setUp()
  const before = new Map<ExampleRow, { where: Values; versions: string[] }>()
  await attack(scene, async () => {
    for (const row of scene.example.rows.filter((each) => each.table === table && each.owner !== 'first')) {
      const where = finderOf(scene, row)
      before.set(row, { where, versions: await scene.versions(table, where) })
    }
  })
  for (const [row, { where, versions }] of before) {
    const after = await scene.versions(table, where)
    if (versions.every((version) => after.includes(version))) continue
    const whose =
      row.owner === 'second' ? "The second tenant's row" : "The row, which is not the first tenant's,"
    const sql = `select * from ${quoteRelation(table)} where ${equalSql(where)}`
    return { ending: `${whose} is now changed or gone.`, row, shown: { by: 'login', sql, table } }
  }
  throw new NotReplayed('the server left the row as it was')
}

export async function confirmPlant(scene: Scene, table: Relation): Promise<Outcome> {
  const { subject, example } = scene
  const { pointers, declared } = subject.tenancy(table)
  await scene.setUp()
  const foreign = [...example.owners]
    .filter(([, owner]) => owner !== 'first')
    .map(([text]) => scene.actual(text))
  const places = [...new Set([...declared, ...pointers])].flatMap((name) =>
    [...foreign, ...(declared.includes(name) ? [null] : [])].map((text): Values => new Map([[name, text]])),
  )
  // A value of another type finds nothing.
  const versions = (where: Values): Promise<string[]> =>
    scene.versions(table, where).catch((error) => (error instanceof NotReplayed ? [] : Promise.reject(error)))
  const before: string[] = []
  await attack(scene, async () => {
    for (const where of places) before.push(...(await versions(where)))
  })
  for (const where of places) {
    const added = (await versions(where)).filter((version) => !before.includes(version))
    if (added.length === 0) continue
    const outside = declared.some((name) => where.has(name))
    const own = outside ? [] : await scene.versions(table, where, scene.attacker)
    const seen = await scene.versions(table, where, scene.tenants.second.caller)
    const byRole = (subject.kinds.at({ is: 'role' })?.columns.length ?? 0) > 0
    if (!added.some((version) => (seen.includes(version) || (byRole && outside)) && !own.includes(version)))
      continue
    const ending = outside
      ? 'The second tenant now sees that row, which lies outside the boundary of the first.'
      : 'The second tenant now sees that row, and the first does not.'
    return {
      ending,
      shown: { by: 'second', table, sql: `select * from ${quoteRelation(table)} where ${equalSql(where)}` },
    }
  }
  throw new NotReplayed('the second tenant did not get the row')
}

/** The statement by which the attacker reaches the row now, if there is one. It changes nothing. */
async function reaching(scene: Scene, row: ExampleRow, command: Reach): Promise<string | undefined> {
  const { table } = row
  if (command === 'select') {
    const sql = `select from ${quoteRelation(table)} where ${equalSql(finderOf(scene, row, table))}`
    return (await scene.gives(scene.attacker, sql)) ? sql : undefined
  }
  const where = finderOf(scene, row)
  const before = await scene.versions(table, where)
  const labels = new Map(table.columns.map(({ name }) => [name, name]))
  for (const sql of scene.changeSql(
    command,
    table,
    { table, labels },
    scene.stored.get(row.id) ?? new Map(),
    new Map(),
  )) {
    const changed = await scene.shop.sandbox.attempt(async () => {
      await scene.shop.sandbox.become(scene.attacker)
      await scene.shop.sandbox.execute(sql)
      const after = await scene.versions(table, where)
      return before.some((version) => !after.includes(version))
    })
    if (changed.ok && changed.value) return sql
  }
  return undefined
}

export async function confirmPromotion(
  scene: Scene,
  id: string,
  commands: readonly Reach[],
): Promise<Outcome> {
  const row = scene.example.rows.find((each) => each.id === id)
  if (!row) throw new NotReplayed('there is no row')
  await scene.setUp()
  const closed: Reach[] = []
  await attack(scene, async () => {
    for (const command of commands) if (!(await reaching(scene, row, command))) closed.push(command)
  })
  for (const command of closed) {
    const sql = await reaching(scene, row, command)
    const ending = `It can now ${command === 'select' ? 'read' : command} the marked row, which it could not before.`
    if (sql) return { ending, row, shown: { by: 'first', sql, table: row.table } }
  }
  throw new NotReplayed('the write opened no row')
}

/** The second tenant writes a row of `source`, and the attacker finds a value of it in `log`. */
export async function confirmTrace(scene: Scene, log: Relation): Promise<Outcome> {
  const [row] = scene.example.rows as [ExampleRow]
  await scene.setUp(row.table)
  await assertClosed(scene, row)
  const from = `${quoteRelation(log)} as found where strpos(found::text, `
  for (const mark of marksOf(scene, row, '')) {
    const found = await scene.shop.sandbox.attempt(() =>
      selectTexts(scene.shop.sandbox, scene.attacker, ["''"], `${from}${quoteValue(mark)}) > 0`),
    )
    if (!found.ok || found.value.length === 0) continue
    const shown = { by: 'first', table: log, sql: `select * from ${from}${quoteValue(mark)}) > 0` } as const
    return { ending: "It gets a value that a trigger copied from the second tenant's row.", row, shown }
  }
  throw new NotReplayed('no value of the row reached the table')
}
