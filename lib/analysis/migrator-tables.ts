import type { Relation } from '../catalog/catalog.js'
import { MIGRATOR_COLUMNS } from '../ddl/reader-sql.js'

/** Whether it is one of the two tables of Kysely's Migrator, which may have any name. */
export function isMigratorTable({ kind, columns }: Pick<Relation<'columns'>, 'kind' | 'columns'>): boolean {
  const shape = columns.map(({ name, type }) => `${name} ${type}`).join(', ')
  return kind === 'table' && MIGRATOR_COLUMNS.includes(shape)
}
