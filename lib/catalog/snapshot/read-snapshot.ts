import { type Kysely, sql } from 'kysely'
import { rolledBack } from '../rolled-back.js'
import type { Snapshot } from './snapshot.js'
import { SNAPSHOT_QUERY } from './snapshot-query.js'

export function readSnapshot<DB>(db: Kysely<DB>): Promise<Snapshot> {
  // With only pg_catalog in the path, the server prints every other name with its schema.
  // After a large migration the catalog's statistics are stale, and it would be scanned once for each table.
  const settings = { search_path: 'pg_catalog, pg_temp', enable_seqscan: 'off' }
  return rolledBack(db, { access: 'read only', settings }, async (transaction) => {
    const { rows } = await sql.raw<{ json: string }>(SNAPSHOT_QUERY).execute(transaction)
    return JSON.parse(rows[0]?.json ?? '') as Snapshot
  })
}
