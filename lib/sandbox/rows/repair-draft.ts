import type { Kinds } from '../../analysis/kinds/kinds.js'
import type { Column, ForeignKey, Relation } from '../../catalog/catalog.js'
import type { Sandbox } from '../sandbox.js'
import type { Values } from '../text-rows.js'
import { mayBeNull, typeOf } from './blueprint.js'
import { type Draft, indexColumns } from './draft.js'
import { isText, sampleValue } from './sample-values.js'
import { checksOf, satisfyChecks } from './satisfy-checks.js'

/** An error of the server's, with the names that `pg` and postgres.js each give its fields. */
export interface Refusal {
  readonly code: string
  readonly error: unknown
}

export function namedBy({ error }: Refusal, field: 'constraint' | 'column'): string | undefined {
  const fields = error as Record<string, string | undefined>
  return fields[field] ?? fields[`${field}_name`]
}

/** The keys that may have refused a row. A partition's index has a name of its own. */
export function keysBehind(kinds: Kinds, table: Relation, refusal: Refusal): Column[][] {
  const keys = [table, ...kinds.model.index.descendants(table)].flatMap(({ indexes }) =>
    indexes.filter(({ name }) => name === namedBy(refusal, 'constraint')),
  )
  return keys.map((index) => indexColumns(kinds, table, index))
}

interface AskedParent {
  readonly key: ForeignKey
  readonly parent: Relation
  readonly values: Values
}

/** A check such as `type_of(app_id) = 'saml'` is about the parent, and names a label of one of its enums. */
export function parentsAskedFor(kinds: Kinds, { table, fixed }: Draft, refusal: Refusal): AskedParent[] {
  const check = checksOf(kinds, table).find(
    ({ name }) => name !== undefined && name === namedBy(refusal, 'constraint'),
  )
  return table.foreignKeys.flatMap((key) => {
    const [parent] = kinds.model.index.relations([key.target])
    const checked = check?.columns.some(({ name }) => key.columns.includes(name))
    if (!check || !parent || !checked || key.columns.some((name) => fixed.has(name))) return []
    const labels = parent.columns.flatMap(({ name }) => {
      const label = typeOf(parent, name).labels.find((candidate) => check.texts.includes(candidate))
      return label === undefined ? [] : [[name, label] as const]
    })
    return labels.length > 0 ? { key, parent, values: new Map(labels) } : []
  })
}

/** The same row with new values in `columns`, which still passes its checks. */
export async function withNewValues(
  sandbox: Sandbox,
  kinds: Kinds,
  table: Relation,
  values: Values,
  columns: readonly Column[],
): Promise<Values> {
  const fresh = new Map([
    ...values,
    ...columns.map(({ name }) => [name, sampleValue(typeOf(table, name), true)] as const),
  ])
  const fixed = new Set(table.columns.filter((column) => !columns.includes(column)).map(({ name }) => name))
  const passing = await satisfyChecks(sandbox, kinds, { table, values: fresh, columns, fixed, taken: values })
  return new Map([...fresh, ...[...(passing ?? [])].filter(([name]) => !fixed.has(name))])
}

/** A trigger does not say what it wants. It is offered a row with every text filled, then one with no optional keys. */
function guess(kinds: Kinds, draft: Draft): Values {
  const { table, values, fixed } = draft
  const empty = table.columns.filter(
    (column) =>
      !values.has(column.name) &&
      !column.generated &&
      column.default === null &&
      !draft.isPointer(column.name) &&
      isText(typeOf(table, column.name)),
  )
  if (empty.length > 0)
    return new Map(empty.map(({ name }) => [name, sampleValue(typeOf(table, name), true)]))
  const optional = table.columns.filter(
    (column) =>
      draft.isPointer(column.name) &&
      mayBeNull(table, column) &&
      values.get(column.name) !== null &&
      !fixed.has(column.name),
  )
  const last = optional.findLast(({ name }) => !kinds.isRead(table, name)) ?? optional.at(-1)
  return new Map(last ? [[last.name, null]] : [])
}

async function changesFor(sandbox: Sandbox, kinds: Kinds, draft: Draft, refusal: Refusal): Promise<Values> {
  const { table, values, fixed } = draft
  const free = (column: Column): boolean => !fixed.has(column.name) && !column.generated
  if (refusal.code === '23502') {
    const column = table.columns.find(({ name }) => name === namedBy(refusal, 'column'))
    if (column && free(column) && values.get(column.name) == null)
      return new Map([[column.name, sampleValue(typeOf(table, column.name), true)]])
  }
  if (refusal.code === '23514') {
    const columns = checksOf(kinds, table)
      .filter(({ name }) => name === namedBy(refusal, 'constraint'))
      .flatMap((check) => check.columns)
    if (columns.length > 0)
      return (await satisfyChecks(sandbox, kinds, { table, values, columns, fixed })) ?? new Map()
  }
  if (refusal.code === '23505' || refusal.code === '23P01') {
    const key = keysBehind(kinds, table, refusal).flat().filter(free)
    // A new value in a column that refers to another row means a new row there too, so it comes last.
    const cost = ({ name }: Column): number =>
      Number(draft.isPointer(name)) +
      Number(kinds.of(table, name) !== undefined) +
      Number(typeOf(table, name).name === 'bool')
    const column = key.toReversed().toSorted((a, b) => cost(a) - cost(b))[0]
    if (column) return await withNewValues(sandbox, kinds, table, values, [column])
  }
  return /^(42501|25|40|5)/.test(refusal.code) ? new Map() : guess(kinds, draft)
}

/** Changes a row that the server refused. False if there is nothing more to try. */
export async function repairDraft(
  sandbox: Sandbox,
  kinds: Kinds,
  draft: Draft,
  refusal: Refusal,
): Promise<boolean> {
  const { table, values, fixed } = draft
  // A trigger may insist on choosing the id.
  const id = table.columns.find(({ name, sequences }) => name === 'id' && sequences.length === 0)
  const chooses =
    refusal.code.startsWith('P0') && table.triggers.some(({ source }) => /new\.id\s*:?=/i.test(source))
  if (id && chooses && !fixed.has('id') && !draft.isPointer('id') && values.delete('id')) return true
  const changes = [...(await changesFor(sandbox, kinds, draft, refusal))].filter(
    ([name, value]) => draft.values.get(name) !== value,
  )
  for (const [name, value] of changes) {
    draft.values.set(name, value)
    if (draft.isPointer(name)) draft.chosen.add(name)
  }
  return changes.length > 0
}
