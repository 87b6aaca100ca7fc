import { invalidArgument, isRecord, refuseOtherKeys } from '../../base/invalid-argument.js'
import { displayName, displayNames } from '../../base/sql-text.js'
import { readCatalog } from '../../catalog/read-catalog.js'
import { check } from '../../check/check.js'
import type { Finding, OnProgress } from '../../check/finding.js'
import { registryOf } from '../../policy/registry.js'
import { type AuditOptions, audit } from '../audit/audit.js'
import { describeFinding } from '../audit/describe-finding.js'
import { accessMatrix } from '../testing/access-matrix.js'
import { checkVerifyOptions, type VerifyOptions, verify } from '../verify/verify.js'
import { renderReport } from './render-report.js'
import { reportTables } from './report-data.js'

export interface ReportOptions<DB> extends Omit<VerifyOptions<DB>, 'tables'> {
  /** Default: `Row-level security report`. */
  readonly title?: string | undefined
  /** False leaves out verify's attempts, the only part that writes. */
  readonly verify?: boolean | undefined
  /** Passed on to `audit`. */
  readonly audit?: Omit<AuditOptions<DB>, 'db' | 'rls' | 'onProgress'> | undefined
}

export interface Report {
  /** A whole page, with no row data. */
  readonly html: string
  /** Those of `check`, `audit` and `verify`. Unlike the page, verify's quote rows. */
  readonly findings: readonly Finding[]
}

const OWN_OPTIONS = ['title', 'verify', 'audit']
const SHARED_OPTIONS = [
  'db',
  'rls',
  'contexts',
  'role',
  'samplePages',
  'timeoutMs',
  'onProgress',
  'ignore',
  'values',
]

/**
 * Makes one self-contained HTML page for a security review: who reaches what, the live policies, drift,
 * audit findings and verify's verdicts.
 *
 * ```ts
 * const { html } = await report({ db, rls, contexts: { alice: { orgId: 1 }, bob: { orgId: 2 } } })
 * ```
 */
export async function report<DB>(options: ReportOptions<DB>): Promise<Report> {
  if (!isRecord(options as unknown)) throw invalidArgument('report() takes one object: { db, rls }.')
  refuseOtherKeys(options, [...SHARED_OPTIONS, ...OWN_OPTIONS], 'report()')
  const { title = 'Row-level security report', verify: verifies = true, audit: auditing, ...shared } = options
  if (typeof title !== 'string' || title.trim() === '') throw invalidArgument('`title` must be some text.')
  if (typeof verifies !== 'boolean') throw invalidArgument('`verify` must be true or false.')
  checkVerifyOptions(shared)
  const { db, rls, role } = shared
  const registry = registryOf(rls).compiled()
  const step =
    (name: string): OnProgress =>
    (progress) =>
      shared.onProgress?.({ ...progress, label: `${name}: ${progress.label}` })

  const drift = await check({ db, rls, onProgress: step('check') })
  const catalog = await readCatalog(db, ['policies'], { qualified: false })
  const contexts = { ...shared.contexts }
  if (!Object.values(contexts).includes(null)) contexts.anonymous = null
  const matrix = await accessMatrix({ db, rls, contexts, role, onProgress: step('access') })
  const roles = typeof role === 'string' ? { roles: [role] } : {}
  const audited = await audit({ ...auditing, ...roles, db, rls, onProgress: step('audit') })
  const verified = verifies ? await verify({ ...shared, onProgress: step('verify') }) : undefined

  const bypass = registry.settingBypass
    ? 'by setting'
    : registry.bypassRole &&
      `${displayName(registry.bypassRole)}${registry.bypassByPolicies ? ', by policies' : ''}`
  const html = renderReport({
    title,
    facts: [
      ['Database', catalog.server.database],
      ['PostgreSQL', `${catalog.server.version}`],
      ['Role', displayNames(audited.roles)],
      ['Bypass', bypass || 'none'],
      ...(registry.readers.length > 0 ? [['Readers', displayNames(registry.readers)] as const] : []),
      ['Made', `${new Date().toISOString().slice(0, 16).replace('T', ' ')} UTC`],
    ],
    contexts: Object.keys(matrix),
    tables: reportTables(registry, catalog, matrix, verified?.tables ?? []),
    drift,
    audit: audited.findings.map((finding) => describeFinding(finding)),
    setAside: [
      ...audited.ignored.map(({ rule, object, reason }) => ({ rule, object, reason })),
      ...audited.baselined.map(({ rule, object }) => ({ rule, object, reason: 'in the baseline' })),
    ],
    verified: verifies,
  })
  return { html, findings: [...drift, ...audited.findings, ...(verified?.findings ?? [])] }
}
