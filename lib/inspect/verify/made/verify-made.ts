import { bindingsOf, branchesOf } from '../../../analysis/expression/bindings.js'
import { SIDES } from '../../../analysis/guard.js'
import { boundariesOn } from '../../../analysis/tenant-columns.js'
import { displayRelation } from '../../../base/sql-text.js'
import { COMMANDS } from '../../../policy/security-state.js'
import { RowRefused } from '../../../sandbox/rows/made-tenant.js'
import { openWorkshop } from '../../../sandbox/rows/workshop.js'
import type { AppRelation } from '../app-relation.js'
import { findPaths, type Path } from '../path.js'
import { PathSql } from '../path-sql.js'
import { readFailure } from '../read-failure.js'
import type { Separation } from '../separation.js'
import type { Tried } from '../verify-path.js'
import type { TableRun } from '../verify-run.js'
import { makePairs, type Stage } from './made-owners.js'
import { MadeSeparation } from './made-separation.js'
import { judgePromotion, laddersOf } from './promotion.js'
import { judgeLogs, logsOf } from './side-doors.js'
import type { Subject, Unmade } from './subject.js'

/**
 * Whether the table's own rows are enough to test it: a restrictive policy ties each of them to the context, so
 * there is no kind of row or of user that they might lack.
 */
export function isPlain(subject: Subject): boolean {
  const { kinds, table, identity, lines, pointers, registry } = subject
  const fences = (column: string): boolean =>
    COMMANDS.every((command) =>
      SIDES[command].every((side) =>
        kinds.model.guard({ table, identity }, command, side).restrictive.some(({ expression }) => {
          const [only, ...others] = branchesOf(expression)
          return (
            only &&
            others.length === 0 &&
            bindingsOf(only).some((binding) => binding.direct && binding.column === column)
          )
        }),
      ),
    )
  return (
    lines.length > 0 &&
    lines.every(({ column, boundary }) => boundary && fences(column)) &&
    pointers.every(
      ({ parent, person }) =>
        person || !parent?.enabled || boundariesOn(registry.boundaries, parent).length > 0,
    ) &&
    subject.exposures.length === 0 &&
    laddersOf(subject).length === 0 &&
    logsOf(subject).length === 0
  )
}

async function tryAll(
  stage: Stage,
  family: ReadonlyMap<string, AppRelation>,
  tryPaths: (separation: Separation) => Promise<Tried[]>,
): Promise<Tried[]> {
  const { run, subject, table } = stage
  const pairs = await makePairs(stage)
  const all: Tried[] = []
  for (const line of subject.lines.length > 0 ? subject.lines : [undefined]) {
    all.push(...(await tryPaths(new MadeSeparation(stage, pairs, line))))
  }
  const [first] = pairs
  if (!first) return all
  const sql = new PathSql(findPaths(run, family, table)[0] as Path, undefined)
  const promotion = table.active ? await judgePromotion(stage, sql, first.victim) : undefined
  if (promotion) all.push({ attempt: 'promote', path: displayRelation(table), via: 'table', ...promotion })
  return [...all, ...(await judgeLogs(stage, first))]
}

/** Makes tenants, has `tryPaths` try them against each other, and undoes it all. */
export async function verifyMade(
  run: TableRun,
  subject: Subject,
  family: ReadonlyMap<string, AppRelation>,
  tryPaths: (separation: Separation) => Promise<Tried[]>,
): Promise<Tried[] | Unmade> {
  const { kinds, presets, table } = subject
  try {
    const tried = await run.sandbox.attempt(async () => {
      const shop = await openWorkshop(run.sandbox, kinds, presets)
      return await tryAll(
        { run, shop, subject, table: family.get(table.id) as AppRelation },
        family,
        tryPaths,
      )
    })
    return tried.ok
      ? tried.value
      : { reason: `no rows could be made, since ${readFailure(tried).reason}`, error: tried.message }
  } catch (error) {
    if (!(error instanceof RowRefused)) throw error
    const { reason, message } = readFailure({ ...error.refusal, error: error.refusal.error ?? {} })
    return {
      reason: `no row could be made in ${displayRelation(error.table)}, since ${reason}`,
      error: message,
    }
  }
}
