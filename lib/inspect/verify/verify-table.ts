import { boundariesOn } from '../../analysis/tenant-columns.js'
import { groupBy } from '../../base/group-by.js'
import { displayName, displayRelation } from '../../base/sql-text.js'
import type { BareRelation } from '../../catalog/catalog.js'
import type { RelationName } from '../../policy/security-state.js'
import type { Sandbox } from '../../sandbox/sandbox.js'
import { type AppRelation, readAppRelations } from './app-relation.js'
import { ContextSeparation } from './context-separation.js'
import { leakFix } from './leak-fix.js'
import { findPaths, relatives } from './path.js'
import { readFailure } from './read-failure.js'
import { sampleClause } from './row-source.js'
import { TenantSeparation } from './tenant-separation.js'
import type { AttemptVerdict, TableVerdict } from './verification.js'
import { gravest, verifyPath } from './verify-path.js'
import { storesOf, type TableRun, type VerifyRun } from './verify-run.js'

export interface VerifiedTable {
  readonly verdict: TableVerdict
  /** For each attempt that leaks. */
  readonly fixes: ReadonlyMap<AttemptVerdict, string>
}

/** Such as `update, move through public.open_invoices`. */
export function describeAttempts(attempts: readonly AttemptVerdict[]): string {
  const names = attempts.map(({ attempt, constraint }) =>
    constraint === undefined ? attempt : `${attempt} ${displayName(constraint)}`,
  )
  const [first] = attempts
  return `${names.join(', ')}${first && first.via !== 'table' ? ` through ${first.path}` : ''}`
}

function conclude(attempts: readonly AttemptVerdict[]): Pick<TableVerdict, 'verdict' | 'reason'> {
  const having = (verdict: string): AttemptVerdict[] => attempts.filter((a) => a.verdict === verdict)
  if (having('leaks').length > 0) return { verdict: 'leaks' }
  const held = having('holds').length > 0
  const open = having('untested')
  if (open.length === 0) {
    return held ? { verdict: 'holds' } : { verdict: 'untested', reason: 'the role can do nothing with it' }
  }
  if (!held && open.every(({ reason }) => reason === open[0]?.reason)) {
    return { verdict: 'untested', reason: `${open[0]?.reason}` }
  }
  const reasons = [...groupBy(open, ({ path, reason }) => `${path}\0${reason}`).values()].map(
    (group) => `${describeAttempts(group)}: ${group[0]?.reason}`,
  )
  const more = reasons.length > 5 ? [`and ${reasons.length - 5} more`] : []
  return { verdict: 'untested', reason: [...reasons.slice(0, 5), ...more].join('; ') }
}

async function startTableRun(
  whole: VerifyRun,
  sandbox: Sandbox,
  table: BareRelation,
): Promise<[TableRun, Map<string, AppRelation>]> {
  const { index, roles } = whole
  const inspection = { ...whole, sandbox }
  const own = await readAppRelations(inspection, roles, relatives(index, table))
  const parents = [...own.values()]
    .flatMap(({ foreignKeys }) => index.relations(foreignKeys.map(({ target }) => target)))
    // A key to a partitioned table is listed again for each of its partitions.
    .filter((parent, _, all) => !index.ancestors(parent).some((ancestor) => all.includes(ancestor)))
    .flatMap((parent) => [parent, ...index.descendants(parent)])
  const others = parents.length > 0 ? await readAppRelations(inspection, roles, parents) : []
  return [{ ...inspection, relations: new Map([...others, ...own]) }, own]
}

export async function verifyTable(
  whole: VerifyRun,
  sandbox: Sandbox,
  name: RelationName,
  onPath: (label: string) => void,
): Promise<VerifiedTable> {
  const boundaries = boundariesOn(whole.boundaries, name)
  const about = { table: displayRelation(name), columns: boundaries.map(({ column }) => column) }
  const fixes = new Map<AttemptVerdict, string>()
  const untested = (reason: string): VerifiedTable => ({
    verdict: { ...about, verdict: 'untested', reason, sampled: false, attempts: [], shared: [] },
    fixes,
  })

  const relation = whole.index.findRelation(name.name, [name.schema])
  if (!relation || relation.view) return untested('the table does not exist')
  const read = await sandbox.attempt(() => startTableRun(whole, sandbox, relation))
  if (!read.ok) return untested(readFailure(read).reason)
  const [run, family] = read.value
  const table = family.get(relation.id)
  if (!table) return untested('the table does not exist')
  const missing = about.columns.find((column) => table.columns.every(({ name }) => name !== column))
  if (missing !== undefined) return untested(`the column ${displayName(missing)} does not exist`)

  const byContext = new ContextSeparation(run, table)
  const separations = boundaries.map((boundary) => new TenantSeparation(run, table, boundary))
  const all: AttemptVerdict[] = []
  for (const [at, separation] of (separations.length > 0 ? separations : [byContext]).entries()) {
    for (const path of findPaths(whole, family, table, about.columns[at])) {
      if (path.via !== 'table') onPath(`${about.table} through ${displayRelation(path.relation)}`)
      for (const attempt of await verifyPath(run, separation, path)) {
        all.push(attempt)
        if (attempt.verdict === 'leaks') fixes.set(attempt, leakFix(run, separation, path, attempt))
      }
    }
  }
  const attempts = gravest(all)
  const sampled = sampleClause(storesOf(run, table), whole.samplePages) !== ''
  return { verdict: { ...about, ...conclude(attempts), sampled, attempts, shared: byContext.shared }, fixes }
}
