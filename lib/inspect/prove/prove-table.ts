import { readableCondition } from '../../analysis/expression/readable-condition.js'
import { displayName, displayRelation, sqlComment } from '../../base/sql-text.js'
import type { Relation } from '../../catalog/catalog.js'
import type { AuditFinding } from '../audit/rule.js'
import { type Doubt, Judge } from './judge.js'
import { TooLarge } from './logic/formula.js'
import type { Induction } from './model/induction.js'
import { describeMove } from './model/moves.js'
import type { Replayed } from './replay/replay.js'
import type { Claim } from './rules.js'
import { type Hunt, searchFor, searchTrace } from './search.js'

export type ProofVerdict = 'proved' | 'leaks' | 'undecided'

export interface ProofFinding extends AuditFinding {
  /** For a leak: what the replay ran, as a transaction for psql that is rolled back. */
  readonly script?: string
}

const TEXTS: Readonly<Record<Claim, { leak: string; doubt: string; fix: string }>> = {
  read: {
    leak: "A tenant can read another's row.",
    doubt: "that no tenant reads another's rows",
    fix: 'Make the first of these statements fail, or keep the row from the last.',
  },
  change: {
    leak: 'A tenant can change or delete a row that is not its own.',
    doubt: "that no tenant changes another's rows",
    fix: 'Narrow the USING clause, the grant or the function that lets this statement at the row.',
  },
  plant: {
    leak: 'A tenant can leave a row with another tenant.',
    doubt: 'that no tenant leaves a row with another',
    fix: "Make WITH CHECK test that the row's tenant and its parents are the writer's.",
  },
  promotion: {
    leak: 'A write lets its writer reach more rows.',
    doubt: 'that no write widens what its writer reaches',
    fix: 'Keep the writer from choosing the values that policies trust, with WITH CHECK or a grant on other columns only.',
  },
}

/** The moves that may copy values of tenants' rows into a table that has no key. */
export function feedersOf(table: Relation, induction: Induction): Relation[] {
  const { subject } = induction.stage
  if (subject.tenancy(table).keys.length > 0 || !subject.can('select', table)) return []
  const sources = induction.writers(new Set([table])).flatMap(({ target }) => target?.table ?? [])
  return [...new Set(sources)].filter((source) => subject.tenancy(source).keys.length > 0)
}

async function findingsOf(hunt: Hunt, found: ProofFinding[]): Promise<void> {
  const { induction, solver, table, deadline } = hunt
  const { subject } = induction.stage
  const add = (rule: string, message: string, fix: string, more: Partial<ProofFinding> = {}): void => {
    const severity = rule.startsWith('leak') ? 'error' : 'warning'
    found.push({
      rule,
      severity,
      object: displayRelation(table),
      message,
      fix: sqlComment(fix),
      roles: [subject.identity.name],
      path: [],
      ...more,
    })
  }
  const leak = (claim: Claim, { story, script }: Replayed): void =>
    add(
      `leak-${claim}`,
      `${TEXTS[claim].leak}\n${story}`,
      `${TEXTS[claim].fix} If this is meant, ignore it with a reason.`,
      { script },
    )
  const open: string[] = []
  const keyless = subject.tenancy(table).keys.length === 0
  const settle = async (doubts: readonly Doubt[]): Promise<void> => {
    for (const [at, doubt] of doubts.entries()) {
      const share = Date.now() + (deadline - Date.now()) / (doubts.length - at)
      const outcome =
        keyless && doubt.claim !== 'promotion'
          ? 'No column says whose its rows are.'
          : await searchFor(doubt, {
              ...hunt,
              deadline: at === 0 ? Math.max(share, (Date.now() + deadline) / 2) : share,
            })
      if (typeof outcome !== 'string') leak(doubt.claim, outcome)
      else open.push(`It is not proved ${TEXTS[doubt.claim].doubt}, because of ${doubt.why}. ${outcome}`)
    }
  }

  const judge = new Judge(induction, solver, table, deadline)
  const feeders = feedersOf(table, induction)
  for (const source of feeders) {
    const outcome = await searchTrace(source, hunt)
    if (typeof outcome !== 'string') return leak('read', outcome)
    open.push(
      `A trigger of ${displayRelation(source)} writes to it, and no column says whose its rows are. ${outcome}`,
    )
  }
  for (const { name, using } of await judge.openPolicies()) {
    const condition = subject.registry ? readableCondition(using ?? 'true', subject.registry) : using
    const message = `The policy ${displayName(name)} can show rows to a caller with no context, so the proof leaves those out: ${condition}`
    add(
      'open-read',
      message,
      'If these rows are public, declare that with alsoVisible or ignore this with a reason.',
      { detail: name },
    )
  }
  await settle(await judge.apartness())
  const leaks = (): boolean => found.some(({ severity }) => severity === 'error')
  // A leak between tenants is most often a promotion too.
  if (!leaks() && !(keyless && open.length > 0)) await settle(await judge.promotion())
  const unknown = induction.plays.find(({ run }) => run.unknown.size > 0)
  if (unknown)
    open.unshift(
      `${describeMove(unknown.move).replace(/^a/, 'A')} may do anything, because of ${[...unknown.run.unknown][0]}.`,
    )
  if (
    !subject.model.index.descendants(table).every(({ isPartition }) => isPartition) ||
    table.parents.length > 0
  )
    open.unshift('Table inheritance is not modelled.')
  if (open.length > 0 && !leaks())
    add(
      'undecided',
      open.join('\n'),
      'Check it with verify and with tests, or simplify what stands in the way.',
    )
}

export async function proveTable(hunt: Hunt): Promise<{ verdict: ProofVerdict; findings: ProofFinding[] }> {
  const findings: ProofFinding[] = []
  try {
    await findingsOf(hunt, findings)
  } catch (error) {
    if (!(error instanceof TooLarge)) throw error
    findings.push(tooLarge(hunt.table, hunt.induction.stage.subject.identity.name))
  }
  const has = (test: RegExp): boolean => findings.some(({ rule }) => test.test(rule))
  return { verdict: has(/^leak/) ? 'leaks' : has(/^undecided$/) ? 'undecided' : 'proved', findings }
}

export function tooLarge(table: Relation, role: string): ProofFinding {
  const message = 'Its policies, functions and triggers make a formula that is too large.'
  return {
    rule: 'undecided',
    severity: 'warning',
    object: displayRelation(table),
    message,
    fix: sqlComment('Check it with verify and with tests.'),
    roles: [role],
    path: [],
  }
}
