import { selectTexts } from '../../sandbox/text-rows.js'
import type { AppRelation } from './app-relation.js'
import type { Judgement } from './judge-attack.js'
import type { PathSql } from './path-sql.js'
import { readFailure } from './read-failure.js'
import type { OwnerPair, RowOwner } from './row-owner.js'
import { scriptOf } from './script.js'
import type { Separation } from './separation.js'
import type { TableRun } from './verify-run.js'

const TRIED_CONTEXTS = 4
export const AS_CALLER = "it reads the table with the caller's rights, as the direct attempts do"

/** A view may filter, so this picks from each owner's sample the rows that the view shows to that owner. */
export async function narrowToView(
  { sandbox }: TableRun,
  sql: PathSql,
  pairs: OwnerPair[],
): Promise<OwnerPair[]> {
  const { key } = sql
  if (!key) return pairs
  const narrow = async (owner: RowOwner): Promise<RowOwner> => {
    for (const { caller } of owner.sample.length > 0 ? owner.contexts.slice(0, TRIED_CONTEXTS) : []) {
      const list = key.map((name) => `${sql.column(name)}::text`)
      const from = `${sql.name} where ${sql.among(owner.sample)}`
      const read = await sandbox.attempt(() => selectTexts(sandbox, caller, list, from))
      if (!read.ok) break
      const keys = new Set(read.value.map((values) => JSON.stringify(values)))
      const shown = owner.sample.filter(({ values }) =>
        keys.has(JSON.stringify(key.map((k) => values.get(k)))),
      )
      if (shown.length > 0) {
        const made = shown.every(({ condition }) => condition !== undefined)
        return { ...owner, rows: made ? shown : await owner.source.load(shown), shown: true }
      }
    }
    return owner
  }
  const narrowed = new Map<RowOwner, RowOwner>()
  for (const owner of new Set(pairs.flatMap(({ intruder, victim }) => [intruder, victim]))) {
    narrowed.set(owner, await narrow(owner))
  }
  return pairs.map(({ intruder, victim }) => ({
    intruder: narrowed.get(intruder) as RowOwner,
    victim: narrowed.get(victim) as RowOwner,
  }))
}

/**
 * Whether the view, or one under it, may filter by the context. A materialized view never does: it shows
 * every caller the rows that it stored.
 */
function mayFilter({ relations }: TableRun, view: AppRelation): boolean {
  const views = new Set([view])
  for (const { kind, view: own } of views) {
    for (const id of kind === 'view' ? (own?.reads ?? []) : []) views.add(relations.get(id) ?? view)
  }
  return [...views].some(({ asksCaller }) => asksCaller)
}

/** For a view that shows neither the table's key nor its tenant, so that no row of it can be called anyone's. */
export async function judgeOpaqueView(
  run: TableRun,
  separation: Separation,
  sql: PathSql,
  pairs: readonly OwnerPair[],
): Promise<Judgement> {
  const { sandbox, anonymous } = run
  const { rights } = sql.path
  if (rights === 'caller') {
    return { verdict: 'closed', reason: AS_CALLER }
  }
  const reason = 'the view shows neither the key nor the tenant column, so its rows cannot be told apart'
  const owners = pairs.filter(({ victim }) => victim.rows.length > 0).map(({ victim }) => victim.contexts[0])
  // A view that filters by the context may still give every caller one answer, such as a count of zero.
  if (rights === 'owner' || separation.isPublic || owners.length === 0 || mayFilter(run, sql.path.relation))
    return { verdict: 'untested', reason }

  const statement = `select * from ${sql.name} limit 100`
  const answers = new Set<string>()
  for (const context of new Set([anonymous, ...owners])) {
    const caller = (context ?? anonymous).caller
    const read = await sandbox.attempt(() =>
      selectTexts(sandbox, caller, ['md5((v.*)::text)'], `(${statement}) v`),
    )
    if (!read.ok) return { verdict: 'untested', reason: readFailure(read).reason, error: read.message }
    answers.add(read.value.flat().sort().join())
  }
  if (answers.size > 1 || answers.has('')) return { verdict: 'untested', reason }
  return {
    verdict: 'leaks',
    reason: 'anonymous gets the same answer as everyone else, drawn from the table past its policies',
    as: anonymous.name,
    statement,
    script: scriptOf(anonymous.caller, { sql: statement }, pairs[0] && separation.setup?.(pairs[0])),
  }
}
