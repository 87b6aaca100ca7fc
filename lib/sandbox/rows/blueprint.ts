import type { Kysely } from 'kysely'
import { DatabaseModel } from '../../analysis/database-model.js'
import { loadParser } from '../../analysis/expression/parser.js'
import { declaredLinks } from '../../analysis/kinds/declared.js'
import { Kinds } from '../../analysis/kinds/kinds.js'
import { type Column, MAIN_PARTS, type Relation, type ValueType } from '../../catalog/catalog.js'
import { readCatalog } from '../../catalog/read-catalog.js'
import type { CompiledRegistry } from '../../policy/compile-registry.js'

const ROW_PARTS = ['checks', 'valueTypes', 'partitionCheck'] as const

/** What a table demands of a row. Every relation of a blueprint's catalog has these parts. */
export function rulesOf(table: Relation): Relation<(typeof ROW_PARTS)[number]> {
  return table as unknown as Relation<(typeof ROW_PARTS)[number]>
}

export function typeOf(table: Relation, name: string): ValueType {
  return rulesOf(table).valueTypes.find(({ column }) => column === name) as ValueType
}

export function mayBeNull(table: Relation, { name, notNull }: Column): boolean {
  return !notNull && !typeOf(table, name).notNull
}

/** Reads all that it takes to make rows: the catalog, with its keys sorted into kinds. */
export async function readBlueprint<DB>(
  db: Kysely<DB>,
  registry: CompiledRegistry | undefined,
): Promise<Kinds> {
  const catalog = await readCatalog(db, [...MAIN_PARTS, ...ROW_PARTS])
  const model = new DatabaseModel(catalog, await loadParser())
  return new Kinds(
    model,
    { fields: registry?.fields ?? [], links: registry ? declaredLinks(model, registry) : [] },
    ({ table, name }) => typeOf(table, name).labels.length > 0,
  )
}
