import type { Crossing, Party, Stage } from './crossing.js'
import type { Judgement } from './judge-attack.js'
import type { PathSql } from './path-sql.js'
import { readFailure } from './read-failure.js'
import type { Shape } from './relation-shape.js'
import { selectTexts } from './row-source.js'
import { scriptOf } from './statement-runner.js'

const TRIED_CONTEXTS = 4

/** A view may filter, so this picks from each party's sample the rows that the view shows to that party. */
export async function narrowToView(
  { rehearsal }: Stage,
  sql: PathSql,
  crossings: Crossing[],
): Promise<Crossing[]> {
  const { key } = sql
  if (!key) return crossings
  const narrow = async (party: Party): Promise<Party> => {
    for (const { actor } of party.sample.length > 0 ? party.contexts.slice(0, TRIED_CONTEXTS) : []) {
      const list = key.map((name) => `${sql.column(name)}::text`)
      const from = `${sql.name} where ${sql.among(party.sample)}`
      const read = await rehearsal.attempt(() => selectTexts(rehearsal, actor, list, from))
      if (!read.ok) break
      const keys = new Set(read.value.map((values) => JSON.stringify(values)))
      const shown = party.sample.filter(({ values }) =>
        keys.has(JSON.stringify(key.map((k) => values.get(k)))),
      )
      if (shown.length > 0) return { ...party, rows: await party.source.load(shown), shown: true }
    }
    return party
  }
  const narrowed = new Map<Party, Party>()
  for (const party of new Set(crossings.flatMap(({ intruder, victim }) => [intruder, victim]))) {
    narrowed.set(party, await narrow(party))
  }
  return crossings.map(({ intruder, victim }) => ({
    intruder: narrowed.get(intruder) as Party,
    victim: narrowed.get(victim) as Party,
  }))
}

/** Whether the view, or one under it, may filter by the context. What is stored is filtered by nothing. */
function mayFilter({ shapes }: Stage, view: Shape): boolean {
  const views = new Set([view])
  for (const { kind, reads } of views) {
    for (const oid of kind === 'v' ? reads : []) views.add(shapes.get(oid) ?? view)
  }
  return [...views].some(({ asksCaller }) => asksCaller)
}

/** For a view that shows neither the table's key nor its tenant, so that no row of it can be called anyone's. */
export async function judgeOpaqueView(
  stage: Stage,
  sql: PathSql,
  crossings: readonly Crossing[],
): Promise<Judgement> {
  const { rehearsal, anonymous } = stage
  const { rights } = sql.path
  if (rights === 'caller') {
    return {
      verdict: 'closed',
      reason: "it reads the table with the caller's rights, as the direct attempts do",
    }
  }
  const reason = 'the view shows neither the key nor the tenant column, so its rows cannot be told apart'
  const owners = crossings
    .filter(({ victim }) => victim.rows.length > 0)
    .map(({ victim }) => victim.contexts[0])
  // A filtered count can be zero for everyone.
  if (rights === 'owner' || owners.length === 0 || mayFilter(stage, sql.path.relation))
    return { verdict: 'untested', reason }

  const statement = `select * from ${sql.name} limit 100`
  const answers = new Set<string>()
  for (const context of new Set([anonymous, ...owners])) {
    const actor = (context ?? anonymous).actor
    const read = await rehearsal.attempt(() =>
      selectTexts(rehearsal, actor, ['md5((v.*)::text)'], `(${statement}) v`),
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
    script: scriptOf(anonymous.actor, { sql: statement }),
  }
}
