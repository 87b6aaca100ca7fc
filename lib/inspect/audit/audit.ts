import type { Kysely } from 'kysely'
import { loadParser } from '../../analysis/expression/parser.js'
import { invalidArgument } from '../../base/invalid-argument.js'
import { displayName } from '../../base/sql-text.js'
import { type Catalog, MAIN_PARTS } from '../../catalog/catalog.js'
import { readCatalog } from '../../catalog/read-catalog.js'
import type { OnProgress } from '../../check/finding.js'
import type { CompiledRegistry } from '../../policy/compile-registry.js'
import { type AnyRls, registryOf } from '../../policy/registry.js'
import type { AuditConfig } from '../../project/audit-config.js'
import { checkAuditSettings } from './audit-config.js'
import { applyBaseline, type BaselineEntry, readBaseline } from './baseline.js'
import { groupByCause } from './group-by-cause.js'
import { applyIgnores, type IgnoredFinding, unusedIgnores } from './ignores.js'
import { judge } from './judge.js'
import type { AuditFinding } from './rule.js'
import { Subject } from './subject.js'
import { suggestUpgrade } from './suggest-upgrade.js'

export interface AuditOptions<DB> extends AuditConfig {
  /** A plain or `unscoped()` Kysely, as any login. */
  readonly db: Kysely<DB>
  /** With a registry, undeclared tables are reported, and its bypass role is not. */
  readonly rls?: AnyRls | undefined
  /** The path of a baseline file, whose findings are set aside. */
  readonly baseline?: string | undefined
  readonly onProgress?: OnProgress | undefined
}

export interface AuditResult {
  /** One for each cause, the gravest first. */
  readonly findings: readonly AuditFinding[]
  /** The roles that were audited. */
  readonly roles: readonly string[]
  /** These two lists have an entry for each object, whatever its cause. */
  readonly ignored: readonly IgnoredFinding[]
  readonly baselined: readonly AuditFinding[]
  /** The entries of the baseline that are no longer found. */
  readonly resolved: readonly BaselineEntry[]
  /** Advice that fails no audit. It is absent when there is none. */
  readonly suggestions?: readonly string[]
}

function chooseRoles(
  given: readonly string[],
  registry: CompiledRegistry | undefined,
  catalog: Catalog,
): string[] {
  const exists = (role: string): boolean =>
    role === 'public' || catalog.roles.some(({ name }) => name === role)
  // Until the first migration has made the registry's role, the app can only run as its login.
  if (given.length === 0)
    return [registry?.role && exists(registry.role) ? registry.role : catalog.server.login]
  const missing = given.find((role) => !exists(role))
  if (missing === undefined) return [...new Set(given)]
  throw invalidArgument(`There is no role ${JSON.stringify(missing)}: name a role that the app runs as.`)
}

/** A misspelt schema would pass as clean. */
function checkSchemas(schemas: readonly string[], catalog: Catalog): void {
  const known = catalog.schemas.map(({ name }) => name)
  const missing = schemas.find((schema) => !known.includes(schema))
  if (missing === undefined) return
  const some = `${known.slice(0, 10).join(', ')}${known.length > 10 ? ' and more' : ''}`
  throw invalidArgument(`There is no schema ${JSON.stringify(missing)} to audit: the database has ${some}.`)
}

/**
 * Finds the ways around the policies of a live database. It reads the catalog once, in a read-only
 * transaction, and needs no privilege.
 *
 * ```ts
 * const { findings } = await audit({ db, roles: ['app_user'] })
 * ```
 */
export async function audit<DB>(options: AuditOptions<DB>): Promise<AuditResult> {
  checkAuditSettings(options, 'audit()', 'RLS_ARGUMENT_INVALID', ['db', 'rls', 'onProgress'])
  const { db, rls, roles: given = [], schemas = [], ignore = [], onProgress } = options
  if (typeof db?.withoutPlugins !== 'function') {
    throw invalidArgument('audit(): `db` must be a Kysely instance.')
  }
  const registry = rls === undefined ? undefined : registryOf(rls).compiled()
  const baseline = options.baseline === undefined ? [] : await readBaseline(options.baseline)

  const [catalog, parser] = await Promise.all([readCatalog(db, MAIN_PARTS), loadParser()])
  const roles = chooseRoles(given, registry, catalog)
  checkSchemas(schemas, catalog)
  const whole = schemas.length === 0
  const { findings: all, causes } = judge(
    new Subject(catalog, roles, registry, parser),
    whole ? undefined : schemas,
    onProgress,
  )

  const { findings: kept, ignored } = applyIgnores(all, ignore)
  const { findings: fresh, baselined, resolved } = applyBaseline(kept, baseline)
  const findings = groupByCause(fresh, causes)
  const suggestions = suggestUpgrade(catalog.relations, registry, whole ? undefined : schemas)
  if (given.length === 0 && registry?.role !== undefined && !roles.includes(registry.role)) {
    suggestions.push(
      `The role ${displayName(registry.role)} does not exist yet, so this is an audit of the login, ${displayName(catalog.server.login)}. Audit again after \`kysely-rls migrate\`.`,
    )
  }
  const result = {
    findings,
    roles,
    ignored,
    baselined,
    resolved,
    ...(suggestions.length > 0 && { suggestions }),
  }
  // What was not looked at is not known to be gone.
  if (!whole) return { ...result, resolved: [] }
  return { ...result, findings: [...findings, ...unusedIgnores(all, ignore)] }
}
