import type { Kysely } from 'kysely'
import { refuseArgument } from '../../base/invalid-argument.js'
import { sqlRelation } from '../../base/portable-sql.js'
import { RlsError } from '../../base/rls-error.js'
import { displayName, displayRelation } from '../../base/sql-text.js'
import { checkLockTimeout, DEFAULT_LOCK_TIMEOUT } from '../../ddl/lock-timeout.js'
import { dropPolicySql, forceSql, oidArraySql, rowSecuritySql } from '../../ddl/statement-sql.js'
import type { RelationName } from '../../policy/security-state.js'
import { runDeferredChecks } from '../run/deferred-checks.js'
import { withLocalSetting } from '../run/local-settings.js'
import { lockTables } from '../run/locks/lock-tables.js'
import { Patience } from '../run/locks/patience.js'
import { withShortWaits } from '../run/locks/short-waits.js'
import { POLICY_DEFINITION } from '../run/policy-definition.js'
import { inTransaction, runEach, runSql } from '../run/run-sql.js'
import { resolveTable, type TableName } from './resolve-table.js'

interface Table extends RelationName {
  readonly enabled: boolean
  readonly forced: boolean
}

interface Policy extends RelationName {
  readonly policy: string
  readonly creation: string
  readonly comment: string | null
}

/** ALTER TABLE reaches partitions and children too, and they have policies of their own. */
function readFamily<DB>(trx: Kysely<DB>, tables: readonly RelationName[]): Promise<Table[]> {
  return runSql(
    trx,
    `with recursive family (oid) as (
       select unnest(${oidArraySql(tables, '')})
       union select inhrelid from pg_inherits join family on inhparent = family.oid)
     select n.nspname as schema, c.relname as name, c.relrowsecurity as enabled, c.relforcerowsecurity as forced
     from family join pg_class c using (oid) join pg_namespace n on n.oid = c.relnamespace order by 1, 2`,
  )
}

/** Every policy depends on its own table, so this finds the tables' own along with those that read them. */
function readDependents<DB>(trx: Kysely<DB>, tables: readonly RelationName[]): Promise<Policy[]> {
  return runSql(
    trx,
    `select n.nspname as schema, c.relname as name, p.polname as policy, ${POLICY_DEFINITION}
     from pg_policy p join pg_class c on c.oid = p.polrelid join pg_namespace n on n.oid = c.relnamespace
     where p.oid in (
       select objid from pg_depend
       where classid = 'pg_policy'::regclass and refclassid = 'pg_class'::regclass and refobjid = any(${oidArraySql(tables, '')}))
     order by p.oid`,
  )
}

async function setAside<DB>(trx: Kysely<DB>, named: readonly RelationName[]): Promise<[Table[], Policy[]]> {
  // Lock first, so that no policy can change between being read and being dropped.
  await runSql(trx, `lock table ${named.map(sqlRelation).join(', ')} in access exclusive mode`)
  const tables = await readFamily(trx, named)
  const policies = await readDependents(trx, tables)
  await runDeferredChecks(trx, oidArraySql(tables, ''))
  await runEach(trx, [
    ...policies.map((found) => dropPolicySql(found, found.policy)),
    ...tables.filter(({ forced }) => forced).map((table) => forceSql(table, false)),
  ])
  return [tables, policies]
}

async function putBack<DB>(
  trx: Kysely<DB>,
  tables: readonly Table[],
  policies: readonly Policy[],
): Promise<void> {
  const restore = (what: string, statements: readonly string[]): Promise<void> =>
    runEach(trx, statements).catch((cause: Error) => {
      const message = `withoutPolicies cannot restore ${what}: ${cause.message}. Rename and drop outside of it. If the policy has to change with the column, take the policy out in an earlier migration and declare it anew in a later one.`
      throw new RlsError('RLS_MIGRATION_FAILED', message, { cause })
    })
  await runDeferredChecks(trx, oidArraySql(tables, ''))
  for (const table of tables) {
    await restore(`row-level security on ${displayRelation(table)}`, [
      ...(table.enabled ? [rowSecuritySql(table, true)] : []),
      ...(table.forced ? [forceSql(table, true)] : []),
    ])
  }
  for (const { policy, creation, comment, ...table } of policies) {
    const statements = comment ? [creation, comment] : [creation]
    await restore(`the policy ${displayName(policy)} on ${displayRelation(table)}`, statements)
  }
}

/**
 * For a migration that retypes a column which policies use, backfills a forced table, or adds a foreign
 * key to or from one. While `fn` runs, the owner sees every row of `tables` and no policy depends on them.
 * They stay locked until the transaction ends, so no other session sees them without policies.
 *
 * ```ts
 * await withoutPolicies(db, ['notes'], (trx) => trx.updateTable('notes').set({ locked: false }).execute())
 * ```
 */
export async function withoutPolicies<DB, T>(
  db: Kysely<DB>,
  tables: TableName | readonly TableName[],
  fn: (trx: Kysely<DB>) => T,
  { lockTimeout = DEFAULT_LOCK_TIMEOUT }: { readonly lockTimeout?: number } = {},
): Promise<Awaited<T>> {
  const refuse = refuseArgument('withoutPolicies')
  const names = [tables].flat()
  if (names.length === 0) refuse('name at least one table')
  if (typeof fn !== 'function') refuse('the third argument must be a function')
  checkLockTimeout(lockTimeout, refuse)

  return await inTransaction(db, async (trx) => {
    const patience = new Patience(lockTimeout)
    const impatiently = <R>(work: () => Promise<R>): Promise<R> => withShortWaits(trx, patience, work)
    // A caller that catches the error and commits must not commit the tables without their policies.
    await runSql(trx, 'savepoint kysely_rls_without_policies')
    try {
      const named: RelationName[] = []
      for (const name of names) named.push(await resolveTable(trx, name, refuse))
      const family = await readFamily(trx, named)
      await lockTables(trx, [...family, ...(await readDependents(trx, family))], patience)
      const aside = await impatiently(() => setAside(trx, named))
      const result = await withLocalSetting(trx, 'row_security', 'off', async () => {
        const value = await fn(trx)
        // A query that is built and never executed would be a backfill that does nothing.
        if (typeof (value as { compile?: unknown } | undefined)?.compile === 'function') {
          refuse('`fn` returned a query without running it: add .execute()')
        }
        return value
      })
      await impatiently(() => putBack(trx, ...aside))
      await runSql(trx, 'release savepoint kysely_rls_without_policies')
      return result
    } catch (error) {
      const undo = ['rollback to', 'release'].map((verb) => `${verb} savepoint kysely_rls_without_policies`)
      // If this fails too the transaction is lost, and the first error says why.
      await runEach(trx, undo).catch(() => {})
      throw error
    }
  })
}
