import type { Kysely } from 'kysely'
import { invalidArgument, isRecord, refuseOtherKeys } from '../../base/invalid-argument.js'
import { displayRelation } from '../../base/sql-text.js'
import type { OnProgress } from '../../check/finding.js'
import { type AnyRls, registryOf } from '../../policy/registry.js'
import { type Command, compareRelations, type RelationName } from '../../policy/security-state.js'
import { type Caller, contextCaller, type RoleOption } from '../../sandbox/caller.js'
import { inSandbox, type Sandbox } from '../../sandbox/sandbox.js'
import { Spelling } from '../explain/spelling.js'
import { becomeCaller } from '../explain/table-caller.js'
import { type Access, sampleRows, tableAccess } from './table-access.js'

/** By context name, then by schema-qualified table, then by command. */
export type AccessMatrix = Record<string, Record<string, Record<Command, Access>>>

export interface AccessMatrixOptions<DB> {
  /** Plain or `unscoped()`. */
  readonly db: Kysely<DB>
  readonly rls?: AnyRls | undefined
  /** By a name of your choice. Null is anonymous. */
  readonly contexts: Readonly<Record<string, object | null>>
  /** The role to run as, or `RlsDialect`'s function for a role per user. Default: the registry's. */
  readonly role?: RoleOption | undefined
  /** Default: each table that is declared, has row-level security, or is granted to a context's role. */
  readonly tables?: readonly (string | RelationName)[] | undefined
  /** How many rows of each table are judged, from 1 to 100,000. Default: 1000. */
  readonly maxRows?: number | undefined
  readonly onProgress?: OnProgress | undefined
}

const MAX_ROWS = 100_000

const TABLES = `
  select n.nspname as schema, c.relname as name
  from pg_catalog.pg_class c join pg_catalog.pg_namespace n on n.oid = c.relnamespace
  where c.relkind in ('r', 'p') and n.nspname !~ '^pg_' and n.nspname <> 'information_schema' and (
    c.relrowsecurity and not c.relispartition
    or jsonb_build_array(n.nspname, c.relname) in (select jsonb_array_elements($1::text::jsonb))
    or exists (
      select from pg_catalog.pg_roles r
      where r.rolname in (select coalesce(name, current_user) from json_array_elements_text($2::text::json) name)
        and has_schema_privilege(r.oid, n.oid, 'usage')
        and (has_any_column_privilege(r.oid, c.oid, 'select, insert, update') or has_table_privilege(r.oid, c.oid, 'delete'))
    )
  )`

async function defaultTables(sandbox: Sandbox, callers: readonly Caller[]): Promise<RelationName[]> {
  const declared = sandbox.rls ? registryOf(sandbox.rls).compiled().state.tables : []
  const tables = await sandbox.rows<RelationName>(TABLES, [
    JSON.stringify(declared.map(({ schema, name }) => [schema, name])),
    JSON.stringify(callers.map(({ role }) => role ?? null)),
  ])
  return tables.sort(compareRelations)
}

/**
 * Which of each table's rows each context reaches with each command, as plain data to snapshot. It
 * evaluates the live policies on the rows that are there. It writes nothing, and holds no row data.
 *
 * ```ts
 * const matrix = await accessMatrix({ db, rls, contexts: { alice: { orgId: 1 }, anonymous: null } })
 * ```
 */
export async function accessMatrix<DB>(options: AccessMatrixOptions<DB>): Promise<AccessMatrix> {
  if (!isRecord(options?.contexts) || Object.keys(options.contexts).length === 0) {
    throw invalidArgument('`contexts` must name at least one context, as in { anonymous: null }.')
  }
  refuseOtherKeys(
    options,
    ['db', 'rls', 'contexts', 'role', 'tables', 'maxRows', 'onProgress'],
    'The access matrix',
  )
  const { db, rls, contexts, role, tables, maxRows = 1000, onProgress } = options
  if (tables !== undefined && !Array.isArray(tables))
    throw invalidArgument('`tables` must be a list of tables.')
  if (!Number.isInteger(maxRows) || maxRows < 1 || maxRows > MAX_ROWS) {
    throw invalidArgument(`\`maxRows\` must be a whole number from 1 to ${MAX_ROWS}.`)
  }
  const lines = Object.entries(contexts).map(([name, context]) => ({
    name,
    caller: contextCaller(rls, context, role),
    cells: {} as AccessMatrix[string],
  }))

  await inSandbox({ db, rls }, async (sandbox) => {
    const spelling = Spelling.of(db, rls)
    const names =
      tables ??
      (await defaultTables(
        sandbox,
        lines.map(({ caller }) => caller),
      ))
    for (const [at, name] of names.entries()) {
      // Undoing each table's part lets go of its lock.
      await sandbox.undoing(async () => {
        const table = await spelling.table(sandbox, name)
        const label = displayRelation(table)
        const sample = await sampleRows(sandbox, table, maxRows)
        for (const { caller, cells } of lines) {
          cells[label] = await tableAccess(await becomeCaller(sandbox, caller, table), sample)
        }
        onProgress?.({ done: at + 1, total: names.length, label })
      })
    }
  })
  return Object.fromEntries(lines.map(({ name, cells }) => [name, cells]))
}
