import type { Kysely } from 'kysely'
import { isColumnKey, isUnique, keyColumns } from '../../analysis/keys.js'
import { checkKeys, isRecord, refuseArgument } from '../../base/invalid-argument.js'
import { sqlName, sqlRelation } from '../../base/portable-sql.js'
import { displayName, displayRelation, nameProblem } from '../../base/sql-text.js'
import type { Column, ForeignKey, Relation } from '../../catalog/catalog.js'
import { readRelations } from '../../catalog/read-catalog.js'
import { checkLockTimeout, DEFAULT_LOCK_TIMEOUT } from '../../ddl/lock-timeout.js'
import { oidArraySql, oidSql } from '../../ddl/statement-sql.js'
import { ExpressionCompiler } from '../../policy/expression-compiler.js'
import type { RelationName } from '../../policy/security-state.js'
import { runDeferredChecks } from '../run/deferred-checks.js'
import { withLocalSetting } from '../run/local-settings.js'
import { inTransaction, runEach, runSql } from '../run/run-sql.js'
import { resolveTable, type TableName } from './resolve-table.js'
import { withoutPolicies } from './without-policies.js'

export interface AddTenantColumnOptions {
  /** The table's column that has a foreign key to the parent, as in `isolateThrough`. */
  readonly through: string
  /** The parent's tenant column. Default: the name of the new column. */
  readonly from?: string
  /** How many milliseconds to wait for each lock. Default: 3000. */
  readonly lockTimeout?: number
}

const PARTS = ['columns', 'foreignKeys', 'indexes'] as const

type Table = Relation<(typeof PARTS)[number]>

interface Family {
  readonly child: Table
  readonly parent: Table
  readonly key: ForeignKey
  /** The parent's tenant column. */
  readonly source: Column
}

const refuse = refuseArgument('addTenantColumn')

async function readFamily(
  trx: Kysely<unknown>,
  table: RelationName,
  [column, through, from]: readonly [string, string, string],
): Promise<Family> {
  const [child] = await readRelations(trx, PARTS, { named: table })
  const name = displayRelation(table)
  if (child?.kind !== 'table') return refuse(`${name} is not a table`)
  if (child.columns.some((found) => found.name === column))
    refuse(`${name} already has a column ${displayName(column)}`)
  const keys = child.foreignKeys.filter(({ columns }) => columns.length === 1 && columns[0] === through)
  const [key] = keys
  if (!key) return refuse(`${name} has no foreign key on ${displayName(through)} alone: add one first`)
  if (keys.some(({ target }) => target !== key.target))
    refuse(`${displayName(through)} of ${name} refers to several tables, so its parent is not known`)

  const [parent] = (await readRelations(trx, PARTS, { ids: [key.target] })) as [Table]
  const source = parent.columns.find((found) => found.name === from)
  if (!source) {
    return refuse(
      `the parent ${displayRelation(parent)} has no column ${displayName(from)}: name its tenant column in \`from\`, or give it one first`,
    )
  }
  if (key.targetColumns[0] === from)
    refuse(`${displayName(through)} already holds the tenant: declare isolateBy on it`)
  return { child, parent, key, source }
}

/** What the new key does on a delete has to agree with the old one, and must never clear the tenant. */
function actionsSql({ onDelete, deferrable, deferred, columns }: ForeignKey, version: number): string {
  const sets = onDelete.startsWith('set ')
  // Before 15 a key sets all its columns. This one then waits until the old key has set its own.
  if (sets && version < 150000) return 'on update cascade deferrable initially deferred'
  const timing = `${deferrable ? ' deferrable' : ''}${deferred ? ' initially deferred' : ''}`
  return `on update cascade on delete ${onDelete}${sets ? ` (${columns.map(sqlName).join()})` : ''}${timing}`
}

/** The statements that switch the table's update triggers off, and those that put each back as it was. */
function readTriggers(trx: Kysely<unknown>, table: RelationName): Promise<{ off: string; on: string }[]> {
  return runSql(
    trx,
    `select format('alter table %s disable trigger %I', tgrelid::regclass, tgname) as off,
       format('alter table %s enable %s trigger %I', tgrelid::regclass, case tgenabled when 'A' then 'always' end, tgname) as on
     from pg_trigger where not tgisinternal and tgparentid = 0 and tgenabled in ('O', 'A') and tgtype & 16 <> 0
       and (tgrelid = ${oidSql(table)} or tgrelid in (select relid from pg_partition_tree(${oidSql(table)})))`,
  )
}

async function giveColumn(trx: Kysely<unknown>, family: Family, name: string): Promise<void> {
  const { child, parent, key, source } = family
  const [table, column, through] = [sqlRelation(child), sqlName(name), key.columns.map(sqlName).join()]
  const target = [source.name, ...key.targetColumns]
  const [from, parentKey] = target.map(sqlName)
  const required = source.notNull && child.columns.some((c) => c.name === key.columns[0] && c.notNull)
  const hasKey = parent.indexes.some(
    (index) =>
      isUnique(index) &&
      isColumnKey(index) &&
      !index.deferrable &&
      keyColumns(index).toSorted().join('\0') === target.toSorted().join('\0'),
  )
  const triggers = await readTriggers(trx, child)
  const [server] = await runSql<{ version: string }>(
    trx,
    `select current_setting('server_version_num') as version`,
  )

  await runEach(trx, [
    `alter table ${table} add column ${column} ${source.fullType}${source.collation ? ` collate ${source.collation}` : ''}`,
    // No row changes its meaning, so a trigger that stamps or logs an update must not see this one.
    ...triggers.map(({ off }) => off),
    `update ${table} child set ${column} = parent.${from} from ${sqlRelation(parent)} parent where parent.${parentKey} = child.${through}`,
  ])
  // ALTER TABLE refuses a table whose deferred checks are still to run.
  await runDeferredChecks(trx, oidArraySql([child], ''))
  await runEach(trx, [
    ...triggers.map(({ on }) => on),
    ...(required ? [`alter table ${table} alter column ${column} set not null`] : []),
    ...(hasKey ? [] : [`alter table ${sqlRelation(parent)} add unique (${from}, ${parentKey})`]),
    `create index on ${table} (${column}, ${through})`,
    `alter table ${table} add foreign key (${column}, ${through}) references ${sqlRelation(parent)} (${from}, ${parentKey}) ${actionsSql(key, Number(server?.version))}`,
    `analyze ${table} (${column})`,
  ])
}

/**
 * Gives a child table a copy of its parent's tenant column, so that `isolateBy` can replace `isolateThrough`.
 * It fills the column, indexes it, and adds the foreign key that keeps it equal to the parent's. Both tables
 * stay locked until the transaction ends.
 *
 * ```ts
 * await addTenantColumn(db, 'tasks', 'org_id', { through: 'project_id' })
 * ```
 */
export async function addTenantColumn<DB>(
  db: Kysely<DB>,
  table: TableName,
  column: string,
  options: AddTenantColumnOptions,
): Promise<void> {
  if (!isRecord(options as unknown)) refuse("the fourth argument must be like { through: 'project_id' }")
  checkKeys(options, ['through', 'from', 'lockTimeout'], refuse)
  const { through, from = column, lockTimeout = DEFAULT_LOCK_TIMEOUT } = options
  checkLockTimeout(lockTimeout, refuse)
  for (const [label, name] of Object.entries({
    'the column': column,
    '`through`': through,
    '`from`': from,
  })) {
    if (nameProblem(name)) refuse(`${label} ${nameProblem(name)}`)
  }

  await inTransaction(db, async (transaction) => {
    const trx = transaction as Kysely<unknown>
    const child = await resolveTable(trx, table, refuse)
    const compiler = new ExpressionCompiler(undefined, trx.getExecutor().plugins, [])
    const spell = (name: string): string => compiler.column(table, name)
    const family = await withLocalSetting(trx, 'lock_timeout', lockTimeout, () =>
      readFamily(trx, child, [spell(column), spell(through), spell(from)]),
    )
    await withoutPolicies(trx, [family.parent, child], (open) => giveColumn(open, family, spell(column)), {
      lockTimeout,
    })
  })
}
