import { boundariesOn } from '../../analysis/tenant-columns.js'
import { displayName, displayRelation } from '../../base/sql-text.js'
import type { BareRelation } from '../../catalog/catalog.js'
import type { RelationName } from '../../policy/security-state.js'
import type { Sandbox } from '../../sandbox/sandbox.js'
import { type AppRelation, readAppRelations } from './app-relation.js'
import { accept, combine, conclude, type VerifiedTable } from './conclude.js'
import { ContextSeparation } from './context-separation.js'
import { linesOn } from './declared-lines.js'
import { uncheckedFunctions } from './made/side-doors.js'
import { subjectOf } from './made/subject.js'
import { isPlain, verifyMade } from './made/verify-made.js'
import { findPaths, relatives } from './path.js'
import { readFailure } from './read-failure.js'
import { sampleClause } from './row-source.js'
import type { Separation } from './separation.js'
import { TenantSeparation } from './tenant-separation.js'
import { gravest, type Tried, verifyPath } from './verify-path.js'
import { storesOf, type TableRun, type VerifyRun } from './verify-run.js'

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
  const lines = linesOn(whole.registry, name)
  const about = { table: displayRelation(name), columns: lines.map(({ column }) => column) }
  const untested = (reason: string): VerifiedTable => ({
    verdict: { ...about, verdict: 'untested', reason, sampled: false, made: false, attempts: [], shared: [] },
    tried: [],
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

  const tryPaths = async (separation: Separation): Promise<Tried[]> => {
    const all: Tried[] = []
    for (const path of findPaths(whole, family, table, separation.column)) {
      if (path.via !== 'table') onPath(`${about.table} through ${displayRelation(path.relation)}`)
      all.push(...(await verifyPath(run, separation, path)))
    }
    return all
  }
  const byContext = new ContextSeparation(run, table)
  const separations: Separation[] = boundaries.map((boundary) => new TenantSeparation(run, table, boundary))
  // Named contexts go by what each one sees, which says nothing of a row that is shared for reading.
  if (separations.length === 0 && run.named.length > 1 && !lines.some(({ visible }) => visible))
    separations.push(byContext)
  const stored: Tried[] = []
  for (const separation of separations) stored.push(...(await tryPaths(separation)))

  const { maker } = whole
  const [modelled] = 'kinds' in maker ? maker.kinds.model.index.relations([table.id]) : []
  const subject = 'kinds' in maker && modelled ? subjectOf(maker, modelled) : undefined
  const enough = subject && isPlain(subject) && stored.every(({ verdict }) => verdict !== 'untested')
  const unmade = 'reason' in maker ? maker : { reason: 'the table has just been made' }
  const made = enough ? [] : subject ? await verifyMade(run, subject, family, tryPaths) : unmade
  const failure = Array.isArray(made) ? undefined : made
  const all = combine(
    gravest(stored),
    Array.isArray(made) ? gravest(made) : [],
    failure,
    separations.includes(byContext),
  )
  const tried = accept([...all, ...(subject ? uncheckedFunctions(subject) : [])], about.table, whole.ignores)
  const verdict = {
    ...about,
    ...(all.length === 0 && failure
      ? { verdict: 'untested' as const, reason: failure.reason }
      : conclude(tried, lines.length > 0)),
    sampled: separations.length > 0 && sampleClause(storesOf(run, table), whole.samplePages) !== '',
    made: Array.isArray(made) && made.length > 0,
    attempts: tried.map(({ fix, note, ignore, reserved, wentThrough, ...attempt }) => attempt),
    shared: byContext.shared,
  }
  return { verdict, tried, error: all.length === 0 ? failure?.error : undefined }
}
