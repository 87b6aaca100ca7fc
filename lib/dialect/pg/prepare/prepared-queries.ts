import { randomBytes } from 'node:crypto'
import type { CompiledQuery } from 'kysely'
import type { Scope } from '../../scope.js'
import type { Step } from '../lead.js'
import type { Preparing } from '../prepared-settings.js'
import { DEPENDENCIES, type Dependencies, dependencyParameters } from './dependencies.js'
import { conditionCheck, sentinelFor } from './sentinel.js'
import { type StatementWords, statementWords } from './statement-words.js'
import { type PlanNode, suitsAllTenants } from './suits-all-tenants.js'

export const MAX_STATEMENTS = 256
/** Longer statements, such as bulk inserts, seldom come twice and would hold much memory on the server. */
const MAX_STATEMENT_LENGTH = 16_384
/** A statement that was found unfit is examined again when it has run this many times as often. */
const BACKOFF = 8

const GENERIC_PLAN: Step = {
  text: `select pg_catalog.set_config('kysely_rls.plan_cache_mode', pg_catalog.current_setting('plan_cache_mode'), true),
    pg_catalog.set_config('plan_cache_mode', 'force_generic_plan', true)`,
}
const USUAL_PLAN: Step = {
  text: "select pg_catalog.set_config('plan_cache_mode', pg_catalog.current_setting('kysely_rls.plan_cache_mode'), true)",
}

/** What one connection knows of one statement under one role. */
interface Entry {
  /** No other connection has it, so a pooler cannot put another's statement in its place. */
  name: string | undefined
  runs: number
  /** The run in which it is to be examined. */
  examineAt: number
  /** What its last examination found, if that was favourable. */
  dependencies: Dependencies | undefined
  /** Set once it is prepared. */
  sentinel: Step | undefined
}

/** Errors of a statement that is out of date or invalid. A timeout or a cancel is the caller's to hear. */
function isOutdated(sqlState: string): boolean {
  return /^(0A|22|23|26|3F|42)/.test(sqlState)
}

/**
 * The user's statements that one connection keeps prepared.
 *
 * A statement runs unprepared until it has been examined twice, in the trips of its second and third runs.
 * The first examination learns its tables. The second prepares it together with a sentinel for them.
 */
export class PreparedQueries {
  readonly #preparing: Preparing
  /** The least recently used comes first. */
  readonly #entries = new Map<string, Entry>()
  /** Names that the server may still hold, for the next trip to close. */
  readonly #stale: string[] = []

  constructor(preparing: Preparing) {
    this.#preparing = preparing
  }

  /** Adds to the lead of a statement that is alone in its transaction. Gives its name if it is prepared. */
  lead(query: CompiledQuery, scope: Scope, steps: Step[], close: string[]): string | undefined {
    if (query.sql.length > MAX_STATEMENT_LENGTH) return undefined
    // Each role has its own statements, since other policies may apply to it.
    const entry = this.#entry(`${scope.values[0]}\0${query.sql}`)
    if (entry.sentinel) steps.push(entry.sentinel)
    else if (++entry.runs >= entry.examineAt) {
      entry.examineAt = entry.runs * BACKOFF
      const words = statementWords(query.sql)
      if (words) steps.push(...this.#examination(entry, query, words))
    }
    if (this.#stale.length > 0) close.push(...this.#stale.splice(0))
    return entry.sentinel && entry.name
  }

  #entry(key: string): Entry {
    const entries = this.#entries
    const known = entries.get(key)
    // While there is room, order decides nothing.
    if (known && entries.size <= MAX_STATEMENTS / 2) return known
    entries.delete(key)
    for (const [oldestKey, oldest] of entries) {
      if (entries.size < MAX_STATEMENTS) break
      this.#unprepare(oldest)
      entries.delete(oldestKey)
    }
    const entry = known ?? {
      name: undefined,
      runs: 0,
      examineAt: 2,
      dependencies: undefined,
      sentinel: undefined,
    }
    entries.set(key, entry)
    return entry
  }

  #unprepare(entry: Entry): void {
    if (entry.name !== undefined) this.#stale.push(entry.name, `${entry.name}_sentinel`)
    entry.name = undefined
    entry.dependencies = undefined
    entry.sentinel = undefined
  }

  #examination(entry: Entry, { sql, parameters }: CompiledQuery, words: StatementWords): Step[] {
    const expected = entry.dependencies
    this.#unprepare(entry)
    const name = `kysely_rls_${randomBytes(12).toString('hex')}`
    entry.name = name
    const recover = (sqlState: string): boolean => {
      this.#unprepare(entry)
      // EXPLAIN does not find it behind a pooler that renames statements, and prepares them again unseen.
      if (sqlState === '26000') this.#preparing.queries = false
      return isOutdated(sqlState)
    }
    const nulls = parameters.length > 0 ? `(${parameters.map(() => 'null').join(', ')})` : ''
    let plan: PlanNode
    const steps: Step[] = [
      ...(expected
        ? ([
            { text: sentinelFor(expected), name: `${name}_sentinel`, only: 'parse' },
            { text: conditionCheck(expected) },
          ] as const)
        : []),
      { text: sql, name, only: 'parse' },
      // This makes the plan that the server will keep.
      GENERIC_PLAN,
      {
        text: `explain (verbose, costs off, format json) execute ${name}${nulls}`,
        onRow: (json) => {
          plan = JSON.parse(json)[0].Plan
        },
      },
      USUAL_PLAN,
      {
        text: DEPENDENCIES,
        values: dependencyParameters(words),
        onRow: (json) => entry.name === name && this.#judge(entry, plan, JSON.parse(json), expected),
      },
    ]
    return steps.map((step) => ({ ...step, recover }))
  }

  #judge(entry: Entry, plan: PlanNode, found: Dependencies, expected: Dependencies | undefined): void {
    if (found.function?.immutable) this.#warn(found.function.name)
    const sure = !found.function && !found.replaceable && found.tables.every(({ plain }) => plain)
    if (!sure || !plan || !suitsAllTenants(plan, found.tables)) {
      this.#unprepare(entry)
      return
    }
    entry.dependencies = found
    if (!expected) entry.examineAt = entry.runs + 1
    else if (sentinelFor(expected) !== sentinelFor(found)) this.#unprepare(entry)
    else {
      const recover = (sqlState: string): boolean => {
        this.#startOver(entry)
        return isOutdated(sqlState)
      }
      entry.sentinel = { text: '', name: `${entry.name}_sentinel`, only: 'bind', recover }
    }
  }

  /** Each failing sentinel costs a round trip and a line in the server's log, so one speaks for its tables. */
  #startOver(failed: Entry): void {
    const changed = new Set(failed.dependencies?.tables.map(({ sql }) => sql))
    for (const entry of this.#entries.values()) {
      if (entry !== failed && !entry.dependencies?.tables.some(({ sql }) => changed.has(sql))) continue
      this.#unprepare(entry)
      entry.runs = 0
      entry.examineAt = 2
    }
  }

  #warn(functionName: string): void {
    if (this.#preparing.warned) return
    this.#preparing.warned = true
    process.emitWarning(
      `A statement is not prepared: the function ${functionName} is IMMUTABLE, so a cached plan would keep one tenant's result for the next. If it reads the context, declare it STABLE.`,
      { type: 'RlsWarning' },
    )
  }
}
