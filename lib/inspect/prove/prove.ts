import type { Kysely } from 'kysely'
import { isMigratorTable } from '../../analysis/migrator-tables.js'
import { invalidArgument } from '../../base/invalid-argument.js'
import { displayRelation } from '../../base/sql-text.js'
import type { Relation } from '../../catalog/catalog.js'
import { compareSeverity, type OnProgress } from '../../check/finding.js'
import { type AnyRls, registryOf } from '../../policy/registry.js'
import type { AuditConfig } from '../../project/audit-config.js'
import { checkDatabase } from '../../sandbox/sandbox.js'
import { checkSchemas, chooseRoles } from '../audit/audit.js'
import { checkAuditSettings } from '../audit/audit-config.js'
import { applyBaseline, readBaseline } from '../audit/baseline.js'
import { applyIgnores, type IgnoredFinding, unusedIgnores } from '../audit/ignores.js'
import { TooLarge } from './logic/formula.js'
import { Solver } from './logic/solver.js'
import { Induction } from './model/induction.js'
import { describeMove } from './model/moves.js'
import { Subject } from './model/subject.js'
import { feedersOf, type ProofFinding, type ProofVerdict, proveTable, tooLarge } from './prove-table.js'
import { readKinds } from './read-kinds.js'
import { isProveRule } from './rules.js'

export interface ProveOptions<DB> extends AuditConfig {
  /** A plain or `unscoped()` Kysely. To replay a leak, its login must be able to write the tables and become the role. */
  readonly db: Kysely<DB>
  /** With a registry, its boundaries say whose a row is, and `alsoVisible` which reads are meant. */
  readonly rls?: AnyRls | undefined
  /** The path of a baseline file, whose findings are set aside. */
  readonly baseline?: string | undefined
  /** How long the solver may work on one table. Default: 20000. */
  readonly timeoutMs?: number | undefined
  readonly onProgress?: OnProgress | undefined
}

export interface TableProof {
  readonly table: string
  /** The worst over the roles. An ignore does not change it. */
  readonly verdict: ProofVerdict
  /** The columns that were taken to say whose a row is. A table with none is shared by all. */
  readonly keys: readonly string[]
}

export interface ProveResult {
  /** The gravest first. */
  readonly findings: readonly ProofFinding[]
  readonly tables: readonly TableProof[]
  readonly roles: readonly string[]
  readonly ignored: readonly IgnoredFinding[]
  readonly baselined: readonly ProofFinding[]
}

const DEFAULT_TIMEOUT_MS = 20_000
const MAX_TIMEOUT_MS = 86_400_000
const WORST_FIRST: readonly ProofVerdict[] = ['leaks', 'undecided', 'proved']

/** The tables that have row-level security, and those without it in which the role can reach tenants' rows. */
function tablesOf(subject: Subject, induction: Induction | undefined): Relation[] {
  return subject.model.catalog.relations.filter((table) => {
    if (table.view || table.isPartition || table.fromExtension || isMigratorTable(table)) return false
    const reached = ['select', 'insert', 'update', 'delete'].some((command) => subject.can(command, table))
    const fed = induction !== undefined && feedersOf(table, induction).length > 0
    return table.enabled || fed || (reached && subject.tenancy(table).keys.length > 0)
  })
}

function inductionOf(subject: Subject): Induction | undefined {
  try {
    return new Induction(subject)
  } catch (error) {
    if (error instanceof TooLarge) return undefined
    throw error
  }
}

/**
 * Proves for all data that tenants are apart and that nobody promotes themselves, or finds the statements that
 * show otherwise and replays them in a transaction that is rolled back. It needs the package `z3-solver`.
 *
 * ```ts
 * const { findings, tables } = await prove({ db, rls })
 * ```
 */
export async function prove<DB>(options: ProveOptions<DB>): Promise<ProveResult> {
  checkAuditSettings(options, 'prove()', 'RLS_ARGUMENT_INVALID', ['db', 'rls', 'timeoutMs', 'onProgress'])
  const { db, rls, schemas = [], timeoutMs = DEFAULT_TIMEOUT_MS, onProgress } = options
  checkDatabase(db)
  if (typeof timeoutMs !== 'number' || !(timeoutMs > 0 && timeoutMs <= MAX_TIMEOUT_MS))
    throw invalidArgument('The time limit for a table must be more than zero, and a day at most.')
  const registry = rls === undefined ? undefined : registryOf(rls).compiled()
  const baseline = options.baseline === undefined ? [] : await readBaseline(options.baseline)
  const kinds = await readKinds(db, registry)
  const { catalog } = kinds.model
  // Before its first migration the registry's role is missing, and a proof for another would mislead.
  const roles = chooseRoles(
    options.roles?.length ? options.roles : registry?.role ? [registry.role] : [],
    registry,
    catalog,
  )
  checkSchemas(schemas, catalog)

  const proofs = new Map<Relation, TableProof>()
  const all: ProofFinding[] = []
  await Solver.use(async (solver) => {
    for (const role of roles) {
      const subject = new Subject(kinds, registry, role)
      const induction = inductionOf(subject)
      const tables = tablesOf(subject, induction).filter(
        ({ schema }) => schemas.length === 0 || schemas.includes(schema),
      )
      await induction?.settle(solver, timeoutMs, (done, total, move) =>
        onProgress?.({ done, total, label: describeMove(move) }),
      )
      for (const [done, table] of tables.entries()) {
        onProgress?.({ done, total: tables.length, label: displayRelation(table) })
        const server = { db: db as Kysely<unknown>, rls }
        const { verdict, findings } = induction
          ? await proveTable({ induction, solver, server, table, deadline: Date.now() + timeoutMs })
          : { verdict: 'undecided' as const, findings: [tooLarge(table, role)] }
        const worst =
          WORST_FIRST.find((each) => each === verdict || each === proofs.get(table)?.verdict) ?? verdict
        proofs.set(table, {
          table: displayRelation(table),
          verdict: worst,
          keys: subject.tenancy(table).keys,
        })
        all.push(...findings)
      }
    }
  })

  const ignore = (options.ignore ?? []).filter(({ rule }) => isProveRule(rule))
  const { findings: kept, ignored } = applyIgnores(all.sort(compareSeverity), ignore)
  const { findings, baselined } = applyBaseline(kept, baseline)
  const unused = schemas.length === 0 ? unusedIgnores(all, ignore) : []
  return { findings: [...findings, ...unused], tables: [...proofs.values()], roles, ignored, baselined }
}
