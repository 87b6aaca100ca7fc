import type { Kysely } from 'kysely'
import { runEach, runSql } from './run-sql.js'

/**
 * PostgreSQL will not alter a table that has deferred checks waiting, as after a backfill. This runs them
 * now and defers later ones again. `tables` is SQL for an array of OIDs.
 */
export async function runDeferredChecks<DB>(trx: Kysely<DB>, tables: string): Promise<void> {
  const constraints = await runSql<{ name: string }, DB>(
    trx,
    `select distinct format('%s.%I', c.connamespace::regnamespace, c.conname) as name
     from pg_trigger t join pg_constraint c on c.oid = t.tgconstraint
     where t.tginitdeferred and t.tgrelid = any(${tables})
       and not exists (
         select from pg_constraint namesake
         where (namesake.connamespace, namesake.conname) = (c.connamespace, c.conname) and not namesake.condeferred)`,
  )
  if (constraints.length === 0) return
  const names = constraints.map(({ name }) => name).join(', ')
  await runEach(trx, [`set constraints ${names} immediate`, `set constraints ${names} deferred`])
}
