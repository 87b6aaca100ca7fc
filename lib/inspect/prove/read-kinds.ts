import type { Kysely } from 'kysely'
import { DatabaseModel } from '../../analysis/database-model.js'
import { loadParser } from '../../analysis/expression/parser.js'
import type { Kinds } from '../../analysis/kinds/kinds.js'
import { type Catalog, MAIN_PARTS } from '../../catalog/catalog.js'
import { readCatalog } from '../../catalog/read-catalog.js'
import { BYPASS_SETTING, type ContextField } from '../../context/context-field.js'
import type { CompiledRegistry } from '../../policy/compile-registry.js'
import { kindsOf, ROW_PARTS } from '../../sandbox/rows/blueprint.js'

const SETTING = /current_setting\s*\(\s*'([\w$]+(?:\.[\w$]+)+)'/gi

/** The registry's fields, and one for each other setting of the user's that the database reads. */
function fieldsOf({ relations, routines }: Catalog, declared: readonly ContextField[]): ContextField[] {
  const texts = [
    ...relations.flatMap(({ policies, columns, query }) => [
      ...policies.flatMap(({ using, withCheck }) => [using, withCheck]),
      ...columns.map((column) => column.default),
      query?.definition,
    ]),
    ...routines.map(({ definition, fromExtension }) => (fromExtension ? null : definition)),
  ]
  const names = new Set(
    texts.flatMap((text) => {
      const read = [...(text ?? '').matchAll(SETTING)].map(([, name = '']) => name.toLowerCase())
      // Supabase's functions fall back on the settings of old versions of PostgREST.
      return read.filter(
        (name) => !(read.includes('request.jwt.claims') && /^request\.jwt\.claim(\.|$)/.test(name)),
      )
    }),
  )
  const others = [...names]
    .filter(
      (name) => name !== BYPASS_SETTING && !declared.some(({ setting }) => setting.toLowerCase() === name),
    )
    .map((name): ContextField => {
      const type = /^request\.(jwt\.claims|headers|cookies)$/.test(name) ? 'jsonb' : 'text'
      return { name, setting: name, type, optional: true, schema: undefined }
    })
  return [...declared, ...others]
}

export async function readKinds<DB>(db: Kysely<DB>, registry: CompiledRegistry | undefined): Promise<Kinds> {
  const catalog = await readCatalog(db, [...MAIN_PARTS, ...ROW_PARTS, 'rules', 'generations', 'viewWrites'])
  return kindsOf(
    new DatabaseModel(catalog, await loadParser()),
    registry,
    fieldsOf(catalog, registry?.fields ?? []),
  )
}
