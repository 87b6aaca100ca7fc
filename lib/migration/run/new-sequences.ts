import type { Kysely } from 'kysely'
import { mayInsertSql, TABLE_SEQUENCES } from '../../ddl/sequence-sql.js'
import type { TableState } from '../../policy/security-state.js'
import { runEach, runSql } from './run-sql.js'

/**
 * A serial column added to a declared table changes nothing in the registry, yet inserts would fail
 * without its sequence. This runs `fn`, then grants the sequences that it gave to those tables.
 */
export async function grantingNewSequences(
  db: Kysely<unknown>,
  tables: readonly TableState[],
  fn: () => Promise<void>,
): Promise<void> {
  const inserts = tables.flatMap(({ schema, name, grants }) =>
    grants
      .filter(({ privileges }) => privileges.includes('insert'))
      .map(({ role }) => ({ schema, name, role })),
  )
  if (inserts.length === 0) return fn()
  const [before] = await runSql<{ pairs: string }>(
    db,
    `select coalesce(json_agg(uses), '[]')::text as pairs from ${TABLE_SEQUENCES} as uses`,
  )
  await fn()
  const grants = await runSql<{ sql: string }>(
    db,
    `select format('grant usage on sequence %s to %I', s.oid::regclass, wanted.role) as sql
     from (select * from ${TABLE_SEQUENCES} as uses
           except select * from json_to_recordset($1::text::json) as known (relation oid, sequence oid)) as added
     join pg_class s on s.oid = added.sequence and pg_has_role(s.relowner, 'usage')
     join pg_class c on c.oid = added.relation
     join pg_namespace n on n.oid = c.relnamespace
     join json_to_recordset($2::text::json) as wanted (schema name, name name, role name)
       on (wanted.schema, wanted.name) = (n.nspname, c.relname)
     where ${mayInsertSql('wanted.role', 'c.oid')}`,
    [before?.pairs, JSON.stringify(inserts)],
  )
  await runEach(
    db,
    grants.map(({ sql }) => sql),
  )
}
