import { primaryKey } from '../../analysis/keys.js'
import { groupBy } from '../../base/group-by.js'
import { invalidArgument } from '../../base/invalid-argument.js'
import { displayName, displayRelation } from '../../base/sql-text.js'
import type { Column } from '../../catalog/catalog.js'
import type { ScalarType } from '../../context/field-types.js'
import { type DraftTable, singular, snakeCase, type Tenant } from './draft.js'

const FIELD_TYPES: Readonly<Record<string, ScalarType>> = {
  int2: 'integer',
  int4: 'integer',
  int8: 'bigint',
  numeric: 'numeric',
  uuid: 'uuid',
  text: 'text',
  varchar: 'text',
  bpchar: 'text',
  citext: 'text',
}

/** Whether the context's field can be compared with a column. */
export function suitsField({ baseType }: Column, type: ScalarType): boolean {
  const whole = (name: ScalarType | undefined): unknown => (name === 'bigint' ? 'integer' : name)
  return whole(FIELD_TYPES[baseType]) === whole(type)
}

function commonest(names: readonly string[]): string | undefined {
  return [...groupBy(names, (name) => name)].sort(([, a], [, b]) => b.length - a.length)[0]?.[0]
}

function tableNamed(given: string, tables: readonly DraftTable[]): DraftTable {
  const named = tables.filter((table) =>
    [table.name, `${table.schema}.${table.name}`, displayName(table.name), displayRelation(table)].includes(
      given,
    ),
  )
  const table = named.length === 1 ? named[0] : named.find(({ schema }) => schema === 'public')
  if (table) return table
  if (named.length > 1)
    throw invalidArgument(
      `Name the tenants' table with its schema: ${named.map(displayRelation).join(' or ')}.`,
    )
  const targets = groupBy(
    tables.flatMap(({ foreignKeys }) => foreignKeys),
    ({ target }) => target,
  )
  const uses = ({ id }: DraftTable): number => targets.get(id)?.length ?? 0
  const likely = tables.toSorted((a, b) => uses(b) - uses(a)).slice(0, 5)
  const hint =
    likely.length > 0
      ? `The tables that most others refer to are ${likely.map(displayRelation).join(', ')}`
      : 'The database has no tables: run your migrations first'
  throw invalidArgument(`There is no table ${JSON.stringify(given)} to take for the tenants. ${hint}.`)
}

/** The table of tenants, the key that others refer to, and the name that they give to it. */
export function findTenant(given: string, tables: readonly DraftTable[]): Tenant {
  const table = tableNamed(given, tables)
  const refuse = (problem: string): never => {
    throw invalidArgument(`${displayRelation(table)} ${problem}.`)
  }
  if (table.policies.length > 0)
    refuse('has policies already: `kysely-rls import` writes the registry for those')

  const keys = tables
    .filter((other) => other !== table)
    .flatMap(({ foreignKeys }) =>
      foreignKeys.filter(({ target, columns }) => target === table.id && columns.length === 1),
    )
  const [first, ...more] = primaryKey(table) ?? []
  const keyName =
    commonest(keys.map(({ targetColumns }) => `${targetColumns[0]}`)) ?? (more.length === 0 && first)
  const key =
    table.columns.find(({ name }) => name === keyName) ??
    refuse('cannot be the table of tenants: it needs a primary key of one column')
  const type =
    FIELD_TYPES[key.baseType] ??
    refuse(`has a key of type ${key.type}, and a tenant's must be an integer, a numeric, a uuid or text`)

  const own = `${singular(snakeCase(table.name))}_${snakeCase(key.name)}`
  const referring = keys
    .filter(({ targetColumns }) => targetColumns[0] === key.name)
    .map(({ columns }) => `${columns[0]}`)
  const present = tables.flatMap(({ columns }) => columns.map(({ name }) => name))
  // `org_id` is as usual a name for the key of `organizations` as `organization_id` is.
  const isLike = (name: string): boolean => {
    const stem = /^(.{3,})_id$/.exec(snakeCase(name))?.[1]
    return stem !== undefined && (stem === 'tenant' || own.startsWith(stem))
  }
  const column =
    commonest(referring.filter((name) => snakeCase(name) === own || isLike(name))) ??
    commonest(referring) ??
    present.find((name) => snakeCase(name) === own) ??
    (/_(id|key|code)$/.test(snakeCase(key.name)) ? key.name : undefined) ??
    commonest(present.filter(isLike)) ??
    own
  const words = snakeCase(column).match(/[a-z0-9]+/g) ?? []
  const field = words
    .map((word, at) => (at === 0 ? word : word.charAt(0).toUpperCase() + word.slice(1)))
    .join('')
  return {
    table,
    key: key.name,
    type,
    names: [snakeCase(column), own],
    field: /^[a-z]/.test(field) ? field : 'tenantId',
  }
}
