import { jsonLimitProblem } from '../../base/json-limits.js'
import { readTextFile } from '../../base/read-text-file.js'
import { RlsError } from '../../base/rls-error.js'
import { writeAtomically } from '../../base/write-atomically.js'
import { SEVERITIES } from '../../check/finding.js'
import { compareText } from '../../policy/security-state.js'
import { eachObject } from './group-by-cause.js'
import { findingKey } from './judge.js'
import type { AuditFinding } from './rule.js'

const VERSION = 1
const MAX_BYTES = 16 * 1024 * 1024

/** A finding that was there when the baseline was written. */
export type BaselineEntry = Pick<AuditFinding, 'rule' | 'severity' | 'object' | 'detail'>

/**
 * The first release gave a warning for a writable child table without RLS, which is now an error. Its baselines
 * go on covering such a table. Later ones mark the warning as `exact`, so that it covers no error.
 */
function wasMilder({ rule, severity }: Pick<BaselineEntry, 'rule' | 'severity'>): boolean {
  return rule === 'table-unprotected' && severity === 'warning'
}

function gravestCovered(entry: BaselineEntry): number {
  return SEVERITIES.indexOf(wasMilder(entry) && !('exact' in entry) ? 'error' : entry.severity)
}

function isEntry(entry: Partial<Record<keyof BaselineEntry, unknown>> | null): boolean {
  const { rule, severity, object, detail = '' } = entry ?? {}
  return (
    SEVERITIES.some((known) => known === severity) &&
    [rule, object, detail].every((value) => typeof value === 'string')
  )
}

function parse(text: string, file: string): BaselineEntry[] {
  const refuse = (problem: string): never => {
    throw new RlsError('RLS_BASELINE_INVALID', `The baseline ${file} ${problem}.`)
  }
  const again = 'restore it, or delete it and run `kysely-rls audit --update-baseline`'
  if (text.trim() === '') refuse(`is empty: ${again}`)
  if (/^<{7} /m.test(text)) refuse('has merge conflict markers: keep the entries of both sides')
  const excess = jsonLimitProblem(text)
  if (excess) refuse(`${excess}: ${again}`)
  let json: { version?: unknown; findings?: unknown } | null = null
  try {
    json = JSON.parse(text)
  } catch (error) {
    // The parser's own message would quote the file, which may be the wrong one and hold a secret.
    const position = /position (\d+)/.exec((error as Error).message)?.[1]
    const line = position ? ` at line ${text.slice(0, Number(position)).split('\n').length}` : ''
    refuse(`is not valid JSON${line}: ${again}`)
  }
  const { version, findings } = json ?? {}
  if (typeof version === 'number' && version > VERSION) {
    refuse(`has version ${version}, and this kysely-rls reads version ${VERSION}: upgrade kysely-rls`)
  }
  if (version !== VERSION || !Array.isArray(findings))
    return refuse(`needs "version": ${VERSION} and a list of "findings": ${again}`)
  const faulty = findings.findIndex((entry) => !isEntry(entry))
  if (faulty >= 0)
    refuse(`has an entry, number ${faulty + 1}, without a rule, a severity and an object as text: ${again}`)
  return findings
}

/** Throws `RLS_BASELINE_INVALID` if the file is missing, damaged or of a later version. */
export async function readBaseline(file: string): Promise<BaselineEntry[]> {
  const text = await readTextFile(file, { code: 'RLS_BASELINE_INVALID', maxBytes: MAX_BYTES })
  if (text !== undefined) return parse(text, file)
  throw new RlsError(
    'RLS_BASELINE_INVALID',
    `There is no baseline at ${file}: write it with \`kysely-rls audit --update-baseline\`.`,
  )
}

/** It replaces an earlier baseline, and no other file. */
export async function writeBaseline(file: string, findings: readonly BaselineEntry[]): Promise<void> {
  const before = await readTextFile(file, { code: 'RLS_BASELINE_INVALID', maxBytes: MAX_BYTES })
  if (before?.trim()) parse(before, file)
  // An entry a line, in a fixed order, so that diffs and merges stay small.
  const entries = eachObject<BaselineEntry & { objects?: readonly BaselineEntry[] }>(findings)
    .toSorted((a, b) => compareText(findingKey(a), findingKey(b)))
    .map(({ rule, severity, object, detail }) => {
      const exact = wasMilder({ rule, severity }) || undefined
      return `\n    ${JSON.stringify({ rule, severity, object, detail, exact })}`
    })
  await writeAtomically(file, `{\n  "version": ${VERSION},\n  "findings": [${entries.join(',')}\n  ]\n}\n`)
}

/** A finding that has grown graver is new. */
export function applyBaseline(
  all: readonly AuditFinding[],
  baseline: readonly BaselineEntry[],
): { findings: AuditFinding[]; baselined: AuditFinding[]; resolved: BaselineEntry[] } {
  const accepted = new Map(baseline.map((entry) => [findingKey(entry), gravestCovered(entry)]))
  const isKnown = (finding: AuditFinding): boolean =>
    SEVERITIES.indexOf(finding.severity) >= (accepted.get(findingKey(finding)) ?? Number.POSITIVE_INFINITY)
  const current = new Set(all.map(findingKey))
  return {
    findings: all.filter((finding) => !isKnown(finding)),
    baselined: all.filter(isKnown),
    resolved: baseline.filter((entry) => !current.has(findingKey(entry))),
  }
}
