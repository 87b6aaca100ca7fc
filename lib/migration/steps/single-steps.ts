import type { Kysely } from 'kysely'
import { checkFlag, checkKeys, refuseArgument } from '../../base/invalid-argument.js'
import { sqlName, sqlRelation } from '../../base/portable-sql.js'
import { nameProblem } from '../../base/sql-text.js'
import type { ContextFields } from '../../context/field-types.js'
import { DEFAULT_LOCK_TIMEOUT } from '../../ddl/lock-timeout.js'
import { createPolicySql, forceSql, oidArraySql, rowSecuritySql } from '../../ddl/statement-sql.js'
import type { PolicyOptions } from '../../policy/policy-types.js'
import { Registry } from '../../policy/registry.js'
import type { RelationName } from '../../policy/security-state.js'
import { runDeferredChecks } from '../run/deferred-checks.js'
import { withLocalSetting } from '../run/local-settings.js'
import { inTransaction, runEach } from '../run/run-sql.js'
import { resolveTable, type TableName } from './resolve-table.js'

export interface CreatePolicyOptions<DB, TB extends keyof DB, F extends ContextFields>
  extends PolicyOptions<DB, TB, F> {
  /** Default: `permissive`. */
  readonly as?: 'permissive' | 'restrictive'
  /** The context fields that the clauses read, repeated here so that the registry may change later. */
  readonly context?: F
}

function runStep<DB>(
  call: string,
  db: Kysely<DB>,
  name: TableName,
  statements: (table: RelationName) => string[],
): Promise<void> {
  return inTransaction(db, async (trx) => {
    const table = await resolveTable(trx, name, refuseArgument(call))
    const sql = statements(table)
    await runDeferredChecks(trx, oidArraySql([table], ''))
    await withLocalSetting(trx, 'lock_timeout', DEFAULT_LOCK_TIMEOUT, () => runEach(trx, sql))
  })
}

/** Enables and, by default, forces row-level security. With no policy the table then denies everything. */
export async function enableRls<DB>(
  db: Kysely<DB>,
  table: TableName,
  options: { readonly force?: boolean } = {},
): Promise<void> {
  checkKeys(options, ['force'], refuseArgument('enableRls'))
  checkFlag('force', options.force, refuseArgument('enableRls'))
  await runStep('enableRls', db, table, (on) => [
    rowSecuritySql(on, true),
    forceSql(on, options.force ?? true),
  ])
}

/** Opens every row to whoever is granted the table. Its policies stay, and are ignored. */
export async function disableRls<DB>(db: Kysely<DB>, table: TableName): Promise<void> {
  await runStep('disableRls', db, table, (on) => [rowSecuritySql(on, false), forceSql(on, false)])
}

/**
 * Creates a policy that the registry does not own. It is written, and checked, as in the registry.
 *
 * ```ts
 * await createPolicy(db, 'notes', 'author', {
 *   context: { userId: 'integer' },
 *   using: (eb, ctx) => eb('author_id', '=', ctx.userId),
 * })
 * ```
 */
export async function createPolicy<
  DB,
  TB extends keyof DB & string,
  const F extends ContextFields = Record<never, never>,
>(
  db: Kysely<DB>,
  table: TB | RelationName,
  name: string,
  { as: kind = 'permissive', context, ...options }: CreatePolicyOptions<DB, TB, F>,
): Promise<void> {
  if (kind !== 'permissive' && kind !== 'restrictive') {
    refuseArgument('createPolicy')('`as` must be permissive or restrictive')
  }
  await runStep('createPolicy', db, table, (on) => {
    const registry = new Registry({ schema: on.schema, plugins: [...db.getExecutor().plugins] })
    registry.addFields(context ?? {})
    registry.declare({ call: kind, relation: table, name, options })
    const policies = registry.compiled().state.tables.flatMap((compiled) => compiled.policies)
    return policies.map((policy) => createPolicySql(on, policy))
  })
}

/** Fails if there is no such policy: a misspelt name would otherwise leave it in force. */
export async function dropPolicy<DB>(db: Kysely<DB>, table: TableName, name: string): Promise<void> {
  const problem = nameProblem(name)
  if (problem) refuseArgument('dropPolicy')(`the policy's name ${problem}`)
  await runStep('dropPolicy', db, table, (on) => [`drop policy ${sqlName(name)} on ${sqlRelation(on)}`])
}
