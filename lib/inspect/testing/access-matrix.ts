import type { Kysely } from 'kysely'
import { invalidArgument, isRecord, refuseOtherKeys } from '../../base/invalid-argument.js'
import { displayRelation, quoteRelation } from '../../base/sql-text.js'
import type { BareRelation } from '../../catalog/catalog.js'
import { readCatalog } from '../../catalog/read-catalog.js'
import type { OnProgress } from '../../check/finding.js'
import { type AnyRls, registryOf } from '../../policy/registry.js'
import { type Command, compareRelations, type RelationName } from '../../policy/security-state.js'
import { type Caller, contextCaller, type RoleOption } from '../../sandbox/caller.js'
import type { Inspection } from '../../sandbox/inspection.js'
import { inSandbox } from '../../sandbox/sandbox.js'
import { Spelling } from '../explain/spelling.js'
import { becomeCaller, startInspection } from '../explain/table-caller.js'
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

async function defaultTables(
  { sandbox, graph }: Inspection,
  callers: readonly Caller[],
): Promise<RelationName[]> {
  const declared = new Set(sandbox.rls && registryOf(sandbox.rls).compiled().state.tables.map(quoteRelation))
  const { server, relations } = await readCatalog(sandbox.db, [])
  const identities = callers.map(({ role }) => graph.identity(role ?? server.user))
  const counts = (table: BareRelation): boolean =>
    (table.enabled && !table.isPartition) ||
    declared.has(quoteRelation(table)) ||
    identities.some((identity) => graph.reaches(identity, table))
  return relations.filter((table) => table.kind === 'table' && counts(table)).sort(compareRelations)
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
    const inspection = await startInspection(sandbox)
    const spelling = new Spelling(db, rls)
    const names =
      tables ??
      (await defaultTables(
        inspection,
        lines.map(({ caller }) => caller),
      ))
    for (const [at, name] of names.entries()) {
      // Undoing each table's part lets go of its lock.
      await sandbox.undoing(async () => {
        const table = await spelling.table(sandbox, name)
        const label = displayRelation(table)
        const sample = await sampleRows(inspection, table, maxRows)
        for (const { caller, cells } of lines) {
          cells[label] = await tableAccess(await becomeCaller(inspection, caller, table), sample)
        }
        onProgress?.({ done: at + 1, total: names.length, label })
      })
    }
  })
  return Object.fromEntries(lines.map(({ name, cells }) => [name, cells]))
}
