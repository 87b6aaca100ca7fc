import type { Kysely } from 'kysely'
import { runEach, runSql } from '../run-sql.js'

/**
 * A Migrator does not tell a migration whether it is the last of the run. A deferred trigger runs just
 * before the transaction commits, whenever that is. All of it is gone with the transaction.
 */
const SET_UP = [
  'create temporary table kysely_rls_at_commit (statements json) on commit drop',
  `create function pg_temp.kysely_rls_at_commit() returns trigger language plpgsql as $$
   declare
     statement text;
   begin
     for statement in select json_array_elements_text(statements) from pg_temp.kysely_rls_at_commit loop
       execute statement;
     end loop;
     drop function pg_temp.kysely_rls_at_commit cascade;
     return null;
   end $$`,
  `create constraint trigger kysely_rls_at_commit after insert on pg_temp.kysely_rls_at_commit
   initially deferred for each row execute function pg_temp.kysely_rls_at_commit()`,
]

export async function canRunAtCommit(trx: Kysely<unknown>): Promise<boolean> {
  return (
    (await runSql(trx, `select 1 where has_database_privilege(current_database(), 'temporary')`)).length > 0
  )
}

export async function runAtCommit(trx: Kysely<unknown>, statements: readonly string[]): Promise<void> {
  await runEach(trx, SET_UP)
  await runSql(trx, 'insert into pg_temp.kysely_rls_at_commit values ($1::text::json)', [
    JSON.stringify(statements),
  ])
}

/** A table cannot be dropped while its trigger is still to run, so that runs first, with nothing to do. */
export function cancelAtCommit(trx: Kysely<unknown>): Promise<void> {
  return runEach(trx, [
    'delete from pg_temp.kysely_rls_at_commit',
    'set constraints pg_temp.kysely_rls_at_commit immediate',
    'drop table pg_temp.kysely_rls_at_commit',
  ])
}
