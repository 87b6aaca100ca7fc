import { boundaryColumns } from '../../analysis/tenant-columns.js'
import { quoteIdentifier, quoteLiteral, quoteRelation } from '../../base/sql-text.js'
import type { Relation } from '../../catalog/catalog.js'
import { readRelations } from '../../catalog/read-catalog.js'
import { arrayLiteral } from '../../context/array-literal.js'
import { type ContextField, defaultSetting, elementType } from '../../context/context-field.js'
import { type AnyRls, registryOf } from '../../policy/registry.js'
import type { TenantBoundary } from '../../policy/tenant-boundary.js'
import { fullReader } from '../../sandbox/full-reader.js'
import { selectTexts } from '../../sandbox/text-rows.js'
import type { AppRelation } from './app-relation.js'
import type { Row } from './row.js'
import { type Context, type TableRun, UNNAMED } from './verify-run.js'

const MAX_CONTEXTS = 24

/** For each type of field: the column types that can fill it, and a value that is nobody's. */
const TYPES = {
  integer: { columns: ['int2', 'int4'], placeholder: '0' },
  bigint: { columns: ['int2', 'int4', 'int8'], placeholder: '0' },
  numeric: { columns: ['int2', 'int4', 'int8', 'numeric'], placeholder: '0' },
  text: { columns: ['text', 'varchar', 'bpchar', 'citext', 'name'], placeholder: 'nobody' },
  uuid: { columns: ['uuid'], placeholder: '00000000-0000-0000-0000-000000000000' },
  boolean: { columns: [], placeholder: 'false' },
  date: { columns: ['date'], placeholder: '1970-01-01' },
  timestamptz: { columns: ['timestamptz'], placeholder: '1970-01-01T00:00:00Z' },
  jsonb: { columns: [], placeholder: '{}' },
} satisfies Record<string, { columns: string[]; placeholder: string }>

export function placeholder({ type }: ContextField): string {
  return TYPES[elementType(type)].placeholder
}

function columnFor(field: ContextField): string {
  return defaultSetting(field.name).slice('rls.'.length)
}

const columnsRead = new WeakMap<TableRun['index'], readonly Relation<'columns'>[]>()

/** Few runs need the columns of every table, so they are read when one does, and then kept for the run. */
async function tablesWithColumns({ sandbox, index }: TableRun): Promise<readonly Relation<'columns'>[]> {
  const ids = index.all
    .filter(({ kind, isPartition }) => kind === 'table' && !isPartition)
    .map(({ id }) => id)
  const tables = columnsRead.get(index) ?? (await readRelations(sandbox.db, ['columns'], { ids }))
  columnsRead.set(index, tables)
  return tables
}

interface List {
  readonly table: Relation<'columns'>
  /** The column that holds the field's values, and the one that holds the tenant. */
  readonly name: string
  readonly tenant: string
}

/** For the field userId, such tables as members(org_id, user_id) or users(org_id, id). The likeliest are first. */
function listsOf(
  relations: readonly Relation<'columns'>[],
  field: ContextField,
  tenantColumns: ReadonlySet<string>,
): List[] {
  const wanted = columnFor(field)
  const types: readonly string[] = TYPES[elementType(field.type)].columns
  const unlikely = ({ name }: Relation<'columns'>): number => (/member|user/.test(name) ? 0 : 1)
  return relations
    .flatMap((table) => {
      const byId = [table.name, table.name.replace(/s+$/, '')].some((name) => `${name}_id` === wanted)
      const tenants = table.columns.filter(({ name }) => tenantColumns.has(name))
      return table.columns
        .filter(
          ({ name, baseType, domain }) =>
            (name === wanted || (byId && name === 'id')) && !domain && types.includes(baseType),
        )
        .flatMap(({ name }) => tenants.map((tenant) => ({ table, name, tenant: tenant.name })))
    })
    .sort(
      ({ table: a }, { table: b }) =>
        unlikely(a) - unlikely(b) || a.estimatedPages - b.estimatedPages || Number(a.id) - Number(b.id),
    )
}

/** Values of a field that other tables keep for a tenant, as a list of its members does. */
async function listed(
  run: TableRun,
  field: ContextField,
  by: ContextField,
  tenant: string,
): Promise<string[]> {
  const { sandbox, boundaries } = run
  const columns = boundaryColumns(boundaries.filter((boundary) => boundary.field.name === by.name))
  const tenantColumns = new Set([columnFor(by), ...columns])
  const values: string[] = []
  for (const { table, ...list } of listsOf(await tablesWithColumns(run), field, tenantColumns).slice(0, 2)) {
    const caller = await fullReader(run, table)
    if (!caller) continue
    const from = `${quoteRelation(table)} where ${quoteIdentifier(list.tenant)} = ${quoteLiteral(tenant)} limit 8`
    const read = await sandbox.attempt(() =>
      selectTexts(sandbox, caller, [`${quoteIdentifier(list.name)}::text`], from),
    )
    if (read.ok) values.push(...read.value.flatMap(([value]) => value ?? []))
  }
  return values
}

/** The values that the field's schema lists, or that a policy may compare it with. */
function constants({ type, schema }: ContextField, { policyTexts }: AppRelation): string[] {
  const allowed = ((schema?.items ?? schema) as { enum?: unknown } | undefined)?.enum
  if (Array.isArray(allowed)) return allowed.map((v) => (type === 'jsonb' ? JSON.stringify(v) : `${v}`))
  if (type === 'boolean') return ['true', 'false']
  if (elementType(type) !== 'text') return []
  // A text with a dot in it is the name of a setting.
  return policyTexts.filter((text) => /^[^'.]+$/.test(text))
}

/**
 * Contexts that a tenant's users might have. The boundary reads one field, but the table's other policies
 * may let nobody in unless the rest fit too. A wrong guess costs a statement, and proves nothing.
 */
export async function guessContexts(
  run: TableRun,
  boundary: TenantBoundary,
  table: AppRelation,
  tenant: string,
  rows: readonly Row[],
): Promise<Context[]> {
  const { fields } = registryOf(run.sandbox.rls as AnyRls).compiled()
  let guesses = [{ rank: 0, settings: { [boundary.field.setting]: tenant } }]
  for (const field of fields.filter(({ name }) => name !== boundary.field.name)) {
    const read = table.policiesReachOut || table.policyTexts.includes(field.setting)
    const types: readonly string[] = TYPES[elementType(field.type)].columns
    const columns = table.columns.filter(
      ({ name, baseType, inPolicy }) => inPolicy && name !== boundary.column && types.includes(baseType),
    )
    const found = [
      ...rows.flatMap((row) => columns.flatMap(({ name }) => row.values.get(name) ?? [])),
      ...(read || table.rewrites ? await listed(run, field, boundary.field, tenant) : []),
      ...constants(field, table),
    ]
    const values = field.type.endsWith('[]')
      ? [arrayLiteral([...new Set(found)])]
      : [...new Set([...found, field.optional ? '' : placeholder(field)])].slice(0, read ? undefined : 1)
    guesses = guesses
      .flatMap(({ rank, settings }) =>
        values.map((value, at) => ({ rank: rank + at, settings: { ...settings, [field.setting]: value } })),
      )
      .sort((a, b) => a.rank - b.rank)
      .slice(0, MAX_CONTEXTS)
  }
  const { role } = run.anonymous.caller
  const ranks = fields.filter((field) => constants(field, table).length > 0)
  const ranksOfGuesses = guesses.map(({ settings }) =>
    JSON.stringify(ranks.map(({ setting }) => settings[setting])),
  )
  return guesses.map(({ settings }, at) => ({
    name: UNNAMED,
    caller: { role, settings },
    guessed: true,
    repeats: ranksOfGuesses.indexOf(ranksOfGuesses[at] as string) < at,
  }))
}
