import type { Kysely } from 'kysely'
import { RoleGraph } from '../../analysis/access/role-graph.js'
import { loadParser } from '../../analysis/expression/parser.js'
import { invalidArgument, isRecord, refuseOtherKeys } from '../../base/invalid-argument.js'
import { RlsError } from '../../base/rls-error.js'
import { displayRelation, quoteRelation } from '../../base/sql-text.js'
import { CatalogIndex } from '../../catalog/catalog-index.js'
import { readCatalog } from '../../catalog/read-catalog.js'
import type { OnProgress } from '../../check/finding.js'
import type { CompiledRegistry } from '../../policy/compile-registry.js'
import { type AnyRls, registryOf } from '../../policy/registry.js'
import {
  COLUMN_COMMANDS,
  type Command,
  compareRelations,
  type RelationName,
} from '../../policy/security-state.js'
import type { VerifyConfig, VerifyIgnore } from '../../project/verify-config.js'
import { contextCaller, type RoleOption } from '../../sandbox/caller.js'
import { checkDatabase, inSandbox, type Sandbox } from '../../sandbox/sandbox.js'
import type { VerifiedTable } from './conclude.js'
import { readMaker } from './made/maker.js'
import { countsOf, coverageOf, groupByCause } from './summary.js'
import type { VerifyResult } from './verification.js'
import { answersTo, checkVerifySettings } from './verify-config.js'
import { findingsOf, nothingToVerify, unusedIgnore } from './verify-findings.js'
import type { Context, VerifyRun } from './verify-run.js'
import { verifyTable } from './verify-table.js'

/** Every context is tried against every other. */
const MAX_CONTEXTS = 12
const TIMEOUT_MS = 10_000
const OPTIONS = [
  'db',
  'rls',
  'contexts',
  'role',
  'tables',
  'samplePages',
  'timeoutMs',
  'onProgress',
  'ignore',
  'values',
]

export interface VerifyOptions<DB> extends VerifyConfig {
  /** Plain or `unscoped()`. */
  readonly db: Kysely<DB>
  readonly rls: AnyRls
  /** Contexts by name, at most 12. Anonymous is always tried, so a null is passed over. */
  readonly contexts?: Readonly<Record<string, object | null>> | undefined
  /** In place of the registry's role: a name, or the function that `RlsDialect` takes for a role per user. */
  readonly role?: RoleOption | undefined
  /** Only these, as `name` or `schema.name`. */
  readonly tables?: readonly string[] | undefined
  /** How many pages of a table one statement reads. Default: 256, which is 2 MB. */
  readonly samplePages?: number | undefined
  /** How long one statement may take before its attempt is untested. Default: 10,000. */
  readonly timeoutMs?: number | undefined
  readonly onProgress?: OnProgress | undefined
}

/** Gives the named contexts. It needs no database, so that a mistake shows before any work is done. */
export function checkVerifyOptions<DB>(options: VerifyOptions<DB>): Context[] {
  const { db, rls, contexts = {}, role, samplePages = 1, timeoutMs = 1 } = options
  registryOf(rls).compiled()
  checkDatabase(db)
  checkVerifySettings(options, 'verify()', 'RLS_ARGUMENT_INVALID')
  for (const [name, value] of Object.entries({ samplePages, timeoutMs })) {
    if (!Number.isInteger(value) || value < 1 || value >= 2 ** 31) {
      throw invalidArgument(`\`${name}\` must be a whole number from 1 to 2147483647.`)
    }
  }
  if (!isRecord(contexts)) {
    throw invalidArgument('`contexts` must be an object of contexts by name, such as { alice: { orgId } }.')
  }
  const entries = Object.entries(contexts).filter(([, context]) => context !== null)
  if (entries.length > MAX_CONTEXTS)
    throw invalidArgument(`Name at most ${MAX_CONTEXTS} contexts: each is tried against every other.`)
  return entries.map(([name, context]) => {
    if (name === 'anonymous')
      throw invalidArgument('The name "anonymous" stands for no context: choose another.')
    try {
      return { name, caller: contextCaller(rls, context, role) }
    } catch (error) {
      if (!(error instanceof RlsError)) throw error
      throw new RlsError(error.code, `The context ${JSON.stringify(name)} cannot be used. ${error.message}`)
    }
  })
}

/** The registry's protected tables, and any other under RLS that the app can reach. */
function protectedTables(
  { rls, tables: only }: VerifyOptions<unknown>,
  { index, graph, roles }: VerifyRun,
): RelationName[] {
  const { state, defaultSchema } = registryOf(rls).compiled()
  const declared = new Set(state.tables.map(quoteRelation))
  const handWritten = index.all.filter(
    (table) =>
      table.enabled &&
      roles.some((role) => graph.reaches(role, table)) &&
      !declared.has(quoteRelation(table)) &&
      !index.ancestors(table).some((parent) => parent.enabled),
  )
  const all = [...state.tables.filter(({ enabled }) => enabled), ...handWritten].sort(compareRelations)
  if (only === undefined) return all
  if (!Array.isArray(only) || only.length === 0)
    throw invalidArgument('`tables` must list at least one table, or be left out.')
  const unknown = only.find((given) => !all.some((table) => answersTo(table, given, defaultSchema)))
  if (unknown !== undefined) {
    throw invalidArgument(
      `${JSON.stringify(unknown)} is not a protected table: use its name in PostgreSQL, as name or schema.name.`,
    )
  }
  return all.filter((table) => only.some((given) => answersTo(table, given, defaultSchema)))
}

/** The commands that migrations grant the app's role on a table which a policy opens to it. */
function declaredGrants({ state, grants, role }: CompiledRegistry, name: RelationName): Command[] {
  const table = state.tables.find((candidate) => compareRelations(candidate, name) === 0)
  const opened = table?.policies.some(
    ({ kind, roles }) => kind === 'permissive' && roles.some((one) => one === 'public' || one === role),
  )
  const grant = grants && opened ? table?.grants.find((candidate) => candidate.role === role) : undefined
  return [
    ...(grant?.privileges ?? []),
    ...COLUMN_COMMANDS.filter((command) => grant?.columns?.[command]?.length),
  ]
}

/** One snapshot, or a row that the app changed meanwhile would seem to have been refused. */
function inSnapshot<T>(options: VerifyOptions<unknown>, work: (sandbox: Sandbox) => Promise<T>): Promise<T> {
  const { db, rls, timeoutMs = TIMEOUT_MS } = options
  const settings = {
    statement_timeout: `${timeoutMs}`,
    // Given a LIMIT, the planner may bet on a scan of the whole table, and lose when the policies hold.
    enable_seqscan: 'off',
    jit: 'off',
    extra_float_digits: '3',
  }
  const lockTimeoutMs = Math.min(timeoutMs, 2000)
  return inSandbox({ db, rls, lockTimeoutMs, settings, isolation: 'repeatable read' }, async (sandbox) => {
    await sandbox.execute('set constraints all immediate')
    return await work(sandbox)
  })
}

/**
 * Tries to cross between tenants, by every command and through every relation that the app can reach, in
 * transactions that are rolled back.
 *
 * ```ts
 * const { findings, summary } = await verify({ db, rls })
 * ```
 */
export async function verify<DB>(given: VerifyOptions<DB>): Promise<VerifyResult> {
  const options = given as VerifyOptions<unknown>
  if (!isRecord(given)) throw invalidArgument('verify() takes one object: { db, rls }.')
  refuseOtherKeys(options, OPTIONS, 'verify()')
  const { rls, role, samplePages = 256, onProgress, ignore: ignores = [], values = {} } = options
  const compiled = registryOf(rls).compiled()
  const named = checkVerifyOptions(options)
  const anonymous = { name: 'anonymous', caller: contextCaller(rls, null, role) }

  const maker = await inSnapshot(options, (sandbox) => readMaker(sandbox, role, values))
  const [first = '', ...others] = await inSnapshot(options, async (sandbox) => {
    const roles = new Set<string>()
    for (const { caller } of [anonymous, ...named]) roles.add(await sandbox.become(caller))
    return 'identity' in maker ? roles.add(maker.identity.name) : roles
  })
  // These parts take no lock, so a table that a migration holds keeps no other from being tested.
  const catalog = await readCatalog(options.db, ['roles', 'memberships'])
  const graph = new RoleGraph(catalog)
  const run: VerifyRun = {
    graph,
    parser: await loadParser(),
    index: new CatalogIndex(catalog),
    roles: [graph.identity(first), ...others.map((name) => graph.identity(name))],
    boundaries: compiled.boundaries,
    anonymous,
    named,
    samplePages,
    grants: [],
    registry: compiled,
    maker,
    ignores,
  }

  const names = protectedTables(options, run)
  const verified: VerifiedTable[] = []
  for (const name of names) {
    const progress = (label: string): void =>
      onProgress?.({ done: verified.length, total: names.length, label })
    progress(displayRelation(name))
    const grants = role === undefined ? declaredGrants(compiled, name) : []
    verified.push(
      await inSnapshot(options, (sandbox) => verifyTable({ ...run, grants }, sandbox, name, progress)),
    )
  }
  onProgress?.({ done: names.length, total: names.length, label: 'verified' })

  const tables = verified.map(({ verdict }) => verdict)
  const used = new Set<VerifyIgnore>()
  const all = verified.flatMap((table) => findingsOf(table, ignores, used))
  const findings = [
    ...(names.length > 0
      ? all.filter((finding) => !('reason' in finding))
      : [nothingToVerify(compiled.defaultSchema)]),
    ...(options.tables ? [] : ignores.filter((ignore) => !used.has(ignore)).map(unusedIgnore)),
  ]
  const sharing = verified
    .filter(({ tried }) => tried.some(({ note }) => note))
    .map(({ verdict }) => verdict.table)
  return {
    findings: groupByCause(findings),
    ignored: all.filter((finding) => 'reason' in finding),
    tables,
    summary: countsOf(tables),
    coverage: coverageOf(tables, new Set(sharing)),
  }
}
