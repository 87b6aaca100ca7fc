import { may } from '../../../analysis/access/privileges.js'
import { bindingsOf, branchesOf, rowColumns } from '../../../analysis/expression/bindings.js'
import { isJudged } from '../../../analysis/kinds/demands.js'
import type { Kind } from '../../../analysis/kinds/kinds.js'
import { isPerson } from '../../../analysis/kinds/pointers.js'
import { lineage, RANK_NAME } from '../../../analysis/kinds/trust.js'
import { canChoose } from '../../../analysis/tenancy.js'
import { displayName } from '../../../base/sql-text.js'
import { compareRelations } from '../../../policy/security-state.js'
import { ownerLabels } from '../../../sandbox/rows/label-sets.js'
import { choicesOf, grants, ranked, withLabel } from '../../../sandbox/rows/labels.js'
import { ifPossible, MadeTenant } from '../../../sandbox/rows/made-tenant.js'
import { equalSql, pick } from '../../../sandbox/text-rows.js'
import { updateRow } from '../attack.js'
import type { Judgement } from '../judge-attack.js'
import type { PathSql } from '../path-sql.js'
import { rowSql } from '../row.js'
import { scriptOf } from '../script.js'
import { StatementRunner } from '../statement-runner.js'
import { UNNAMED } from '../verify-run.js'
import { type MadeOwner, ownerOf, type Stage } from './made-owners.js'
import { stepsOf } from './made-separation.js'
import type { Subject } from './subject.js'

const MAX_RANKS = 4

interface Ladder {
  readonly column: string
  readonly kind: Kind
  readonly lower: readonly (string | null)[]
  readonly top: string | null
}

/** The columns in which the table gives its users a rank that some policy asks for. */
export function laddersOf({ kinds, table, registry, readers, trust }: Subject): Ladder[] {
  if (!kinds.owningColumns(table).some((name) => isPerson(kinds, kinds.of(table, name)))) return []
  const declared = registry.memberships.find(
    (membership) => compareRelations(membership.table, table) === 0,
  )?.rank
  const asked = [trust, ...readers.values()].flatMap(({ branches }) =>
    branches.flatMap(({ wishes }) => wishes),
  )
  return table.columns.flatMap(({ name }) => {
    const kind = kinds.of(table, name)
    const wishes = asked.filter(
      ({ place }) =>
        place.is === 'column' && place.table === table && place.name === name && !isJudged(place),
    )
    if (!kind?.label || (declared?.column !== name && !RANK_NAME.test(name))) return []
    const order =
      declared?.column === name ? declared.order.map(String) : ranked(choicesOf(kinds, kind), wishes)
    const top = order.at(-1) ?? null
    const score = (rank: string | null): number => wishes.filter((wish) => grants(wish, rank)).length
    const lower = order.slice(0, -1).filter((rank) => declared?.column === name || score(rank) < score(top))
    return lower.length > 0 ? [{ column: name, kind, lower: lower.slice(0, MAX_RANKS), top }] : []
  })
}

/** Whether users may add themselves on the strength of another row, such as an invitation, with any rank. */
function picksRank({ kinds, table, identity }: Subject, column: string): boolean {
  const use = { table, identity }
  const { permissive, restrictive } = kinds.model.guard(use, 'insert')
  if (
    !canChoose(use, 'insert', column) ||
    restrictive.some(({ expression }) => rowColumns(expression).includes(column))
  )
    return false
  const related = lineage(kinds, table)
  return permissive
    .flatMap(({ expression }) => branchesOf(expression))
    .some(
      (branch) =>
        !rowColumns(branch).includes(column) &&
        bindingsOf(branch).some(
          (binding) => binding.direct && isPerson(kinds, kinds.of(table, binding.column)),
        ) &&
        [...kinds.demands.of(branch).lookups].some(([read, helps]) => helps && !related.includes(read)),
    )
}

/** A second user joins the host's tenant with a low rank, and sets the highest one on its own row. */
async function climb(
  stage: Stage,
  sql: PathSql,
  host: MadeOwner,
  ladder: Ladder,
  from: string | null,
): Promise<Judgement | undefined> {
  const { run, shop, subject } = stage
  const { kinds, table, pointers, trust, readers, role } = subject
  const labels = withLabel(ownerLabels(kinds, [trust, ...readers.values()]), ladder.kind, from)
  const made = new MadeTenant(shop, role, labels, true)
  await made.register()
  const joined = pick(
    host.rows[0]?.values ?? new Map(),
    (name) =>
      pointers.some(({ columns }) => columns.includes(name)) && !isPerson(kinds, kinds.of(table, name)),
  )
  if (!(await ifPossible(made.insert(table, joined)))) return undefined
  const member = await ownerOf(stage, made, host.sort)
  const [row] = member.rows
  if (!row || row.values.get(ladder.column) === ladder.top) return undefined
  const raised = new Map([[ladder.column, ladder.top]])
  const runner = new StatementRunner(run.sandbox)
  for (const statement of updateRow(sql, raised, member, row)) {
    const result = await runner.run(made.caller, statement, () =>
      member.source.count(`${rowSql(row)} and ${equalSql(raised)}`),
    )
    if ('failure' in result || !result.seen) continue
    return {
      verdict: 'leaks',
      reason: `a user can raise its own ${displayName(ladder.column)}, which policies trust`,
      as: UNNAMED,
      statement: statement.sql,
      script: scriptOf(made.caller, statement, stepsOf(stage, [host, member])),
    }
  }
  return { verdict: 'holds', reason: 'a user cannot raise its own rank' }
}

/** Undefined if the table holds no ranks, or none that the role could write. */
export async function judgePromotion(
  stage: Stage,
  sql: PathSql,
  host: MadeOwner,
): Promise<Judgement | undefined> {
  const { run, subject } = stage
  let judged: Judgement | undefined
  const ladders = laddersOf(subject)
  const updates = stage.table.permitted.includes('update') && may(subject.identity, subject.table, 'update')
  for (const ladder of updates ? ladders.filter(({ column }) => sql.can('update', column)) : []) {
    for (const from of ladder.lower) {
      const climbed = await run.sandbox.undoing(() => climb(stage, sql, host, ladder, from))
      if (climbed?.verdict === 'leaks') return climbed
      judged ??= climbed
    }
  }
  const picked = ladders.find(({ column }) => picksRank(subject, column))
  if (!picked) return judged
  return {
    verdict: 'untested',
    reason: `users who add themselves choose their own ${displayName(picked.column)}, which the insert policy does not read`,
  }
}
