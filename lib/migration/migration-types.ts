import type { Kysely } from 'kysely'

// Kysely's own types are in `kysely` up to 0.28 and in `kysely/migration` after, so neither can be named.

export interface Migration {
  up(db: Kysely<unknown>): Promise<void>
  down?(db: Kysely<unknown>): Promise<void>
}

/** Any of Kysely's migration providers. */
export interface TableMigrationProvider {
  getMigrations(): Promise<Record<string, { up(db: never): Promise<void>; down?(db: never): Promise<void> }>>
}
