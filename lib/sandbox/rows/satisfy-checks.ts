import { bindingsOf } from '../../analysis/expression/bindings.js'
import { columnsUsed } from '../../analysis/expression/columns-used.js'
import { mentionsOf } from '../../analysis/expression/mentions.js'
import type { Kinds } from '../../analysis/kinds/kinds.js'
import { quoteIdentifier, quoteValue } from '../../base/sql-text.js'
import type { Column, Relation } from '../../catalog/catalog.js'
import type { Sandbox } from '../sandbox.js'
import { textList, type Values } from '../text-rows.js'
import { mayBeNull, rulesOf, typeOf } from './blueprint.js'
import { candidateValues, sampleValue } from './sample-values.js'

/** How many combinations of values the server is asked to try. */
const MAX_COMBINATIONS = 30_000

/** A check constraint of a table or a domain, or the bounds of a table's partitions, as a condition on its columns. */
export interface Check {
  /** Undefined for the bounds. */
  readonly name: string | undefined
  readonly sql: string
  readonly columns: readonly Column[]
  readonly texts: readonly string[]
}

const known = new WeakMap<Relation, readonly Check[]>()

export function checksOf({ model }: Kinds, table: Relation): readonly Check[] {
  const check = (name: string | undefined, sql: string, domainOf: string | null): Check => {
    const mentions = mentionsOf(model.parser, [sql])
    if (domainOf === null) return { name, sql, columns: columnsUsed(table, mentions), texts: mentions.texts }
    return {
      name,
      sql: `select ${sql} from (select ${quoteIdentifier(domainOf)} as value) as domain`,
      columns: table.columns.filter((column) => column.name === domainOf),
      texts: mentions.texts,
    }
  }
  if (!known.has(table)) {
    const bounds = [table, ...model.index.descendants(table)].flatMap(
      (store) => (!store.partitioned && rulesOf(store).partitionCheck) || [],
    )
    const checks = rulesOf(table).checks.map(({ name, expression, column }) =>
      check(name, expression, column),
    )
    if (bounds.length > 0) checks.push(check(undefined, bounds.slice(0, 50).join(' or '), null))
    known.set(table, checks)
  }
  return known.get(table) as readonly Check[]
}

/** The checks on any of `columns`, and on the columns that those checks tie them to. */
function connected(checks: readonly Check[], columns: readonly Column[]): [Check[], Column[]] {
  const reached = new Set(columns)
  const found = new Set<Check>()
  for (const column of reached) {
    for (const check of checks.filter((candidate) => candidate.columns.includes(column))) {
      found.add(check)
      for (const next of check.columns) reached.add(next)
    }
  }
  return [[...found], [...reached]]
}

function numbersIn(sql: string): number[] {
  return [...new Set(sql.match(/(?<![\w.])\d+(\.\d+)?/g))].map(Number)
}

export interface Unsatisfied {
  readonly table: Relation
  /** The row so far. A column that it lacks has its default. */
  readonly values: Values
  /** The columns at fault. */
  readonly columns: readonly Column[]
  /** Those whose values must stay. */
  readonly fixed: ReadonlySet<string>
  /** Values that a column must not get. */
  readonly taken?: Values
}

function choicesFor(
  kinds: Kinds,
  { table, values, fixed, taken }: Unsatisfied,
  checks: readonly Check[],
  column: Column,
): string[] {
  const { name } = column
  const type = typeOf(table, name)
  const unset = column.sequences.length > 0 ? 'null' : (column.default ?? column.domainDefault ?? 'null')
  const current = values.has(name) ? quoteValue(values.get(name)) : `(${unset})`
  if (fixed.has(name)) return [current]
  const own = checks.filter(({ columns }) => columns.includes(column))
  const guesses = candidateValues(
    type,
    own.flatMap(({ texts }) => texts),
    own.flatMap(({ sql }) => numbersIn(sql)),
  )
  const nothing = mayBeNull(table, column) ? [null] : []
  // A key's value must be new, or it would join this tenant to rows that exist.
  const isKey =
    kinds.owns(kinds.of(table, name)) || table.foreignKeys.some(({ columns }) => columns.includes(name))
  const constants = own.flatMap(({ texts }) => texts)
  const others = isKey
    ? [
        ...nothing,
        sampleValue(type, true),
        ...(/^(uuid|int)/.test(type.name) ? [] : guesses.filter((text) => !constants.includes(text))),
      ]
    : [...guesses.slice(0, 1), ...nothing, ...guesses.slice(1)]
  return [...new Set([current, ...others.filter((text) => text !== taken?.get(name)).map(quoteValue)])]
}

/**
 * Has the server pick values that pass the checks, as close to the row's own as may be. It gives the values of
 * every column that those checks read, or undefined if no combination passes.
 */
export async function satisfyChecks(
  sandbox: Sandbox,
  kinds: Kinds,
  row: Unsatisfied,
): Promise<Values | undefined> {
  const usable = checksOf(kinds, row.table).filter(
    ({ columns }) => !columns.some(({ generated }) => generated),
  )
  const [checks, columns] = connected(usable, row.columns)
  if (checks.length === 0) return new Map()
  const choices = columns.map((column) => choicesFor(kinds, row, checks, column))
  while (choices.reduce((product, { length }) => product * length, 1) > MAX_COMBINATIONS) {
    choices.reduce((longest, list) => (list.length >= longest.length ? list : longest)).pop()
  }
  const lists = columns.map(({ name }, at) => {
    const items = choices[at]?.map((choice, rank) => `(${rank}, ${choice}::${typeOf(row.table, name).type})`)
    return `(values ${items?.join(', ')}) as list${at} (rls_rank, ${quoteIdentifier(name)})`
  })
  // The columns that say whose the row is are the last to change.
  const bound = kinds.model
    .clauses(row.table)
    .flatMap(({ expression }) => bindingsOf(expression).map(({ column }) => column))
  const query = `select ${textList(columns.map(({ name }) => `${quoteIdentifier(name)}::text`))} from ${lists.join(', ')}
    where ${checks.map(({ sql }) => `(${sql}) is not false`).join(' and ')}
    order by ${columns.map(({ name }, at) => `list${at}.rls_rank * ${bound.includes(name) ? 10 : 1}`).join(' + ')} limit 1`
  const found = await sandbox.attempt(() => sandbox.rows<{ json: string }>(query))
  const [first] = found.ok ? found.value : []
  const texts: (string | null)[] | undefined = first && JSON.parse(first.json)
  return texts && new Map(columns.map(({ name }, at) => [name, texts[at] ?? null]))
}
