import { randomBytes } from 'node:crypto'
import type { CompiledQuery } from 'kysely'
import type { Scope } from '../../scope.js'
import type { Prepared, ServerError, Step } from '../lead.js'
import type { Preparing } from '../prepared-settings.js'
import { DEPENDENCIES, type Dependencies } from './dependencies.js'
import { type PlanNode, planConditions } from './plan-conditions.js'
import { conditionCheck, OUT_OF_DATE, sentinelFor } from './sentinel.js'
import { type StatementWords, statementWords } from './statement-words.js'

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
  prepared: Prepared | undefined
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

  /** Adds to the lead of a statement that is alone in its transaction. Gives it if it is prepared. */
  lead(query: CompiledQuery, scope: Scope, steps: Step[], close: string[]): Prepared | undefined {
    if (query.sql.length > MAX_STATEMENT_LENGTH) return undefined
    // Each role has its own statements, since other policies may apply to it.
    const entry = this.#entry(`${scope.values[0]}\0${query.sql}`)
    if (!entry.prepared && ++entry.runs >= entry.examineAt) {
      entry.examineAt = entry.runs * BACKOFF
      const words = statementWords(query.sql)
      if (words) steps.push(...this.#examination(entry, query, words))
    }
    if (this.#stale.length > 0) close.push(...this.#stale.splice(0))
    return entry.prepared
  }

  #entry(key: string): Entry {
    const entries = this.#entries
    const known = entries.get(key)
    // Moving an entry to the end takes time, and matters only when the map nears its limit.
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
      prepared: undefined,
    }
    entries.set(key, entry)
    return entry
  }

  #unprepare(entry: Entry): void {
    if (entry.name !== undefined) this.#stale.push(entry.name, `${entry.name}_sentinel`)
    entry.name = undefined
    entry.dependencies = undefined
    entry.prepared = undefined
  }

  #examination(entry: Entry, { sql, parameters }: CompiledQuery, words: StatementWords): Step[] {
    const expected = entry.dependencies
    this.#unprepare(entry)
    const name = `kysely_rls_${randomBytes(12).toString('hex')}`
    entry.name = name
    const recover = (error: ServerError): boolean => this.#recover(entry, error)
    const nulls = parameters.length > 0 ? `(${parameters.map(() => 'null').join(', ')})` : ''
    let plan: PlanNode
    const steps: Step[] = [
      ...(expected ? [{ text: conditionCheck(expected) }] : []),
      // The statement takes its locks before the sentinel takes weaker ones, or a migration could deadlock.
      { text: sql, name, only: 'parse' },
      ...(expected
        ? [{ text: sentinelFor(expected), name: `${name}_sentinel`, only: 'parse' } as const]
        : []),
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
        values: [JSON.stringify(words)],
        onRow: (json) => entry.name === name && this.#judge(entry, plan, JSON.parse(json), expected),
      },
    ]
    return steps.map((step) => ({ ...step, recover }))
  }

  #judge(entry: Entry, plan: PlanNode, read: Dependencies, expected: Dependencies | undefined): void {
    if (read.function?.immutable) this.#warn(read.function.name)
    const sure = !read.function && !read.replaceable && read.tables.every(({ plain }) => plain)
    const conditions = sure ? planConditions(plan, read.tables) : undefined
    const found = conditions && { ...read, conditions: [read.conditions, ...conditions].join(' and ') }
    entry.dependencies = found
    if (!found || (expected && sentinelFor(expected) !== sentinelFor(found))) this.#unprepare(entry)
    else if (!expected) entry.examineAt = entry.runs + 1
    else {
      const recover = (error: ServerError): boolean => {
        this.#startOver(entry, error.message.includes(OUT_OF_DATE))
        return this.#recover(entry, error)
      }
      const name = entry.name as string
      entry.prepared = { name, sentinel: { text: '', name: `${name}_sentinel`, only: 'bind', recover } }
    }
  }

  /** True for an error that may come from preparing. A timeout or a cancel is the caller's to hear. */
  #recover(entry: Entry, { code }: ServerError): boolean {
    this.#unprepare(entry)
    // invalid_sql_statement_name: a pooler loses statements, or renames them and prepares them again unseen.
    if (code === '26000') this.#preparing.queries = false
    return /^(0A|22|23|26|3F|42)/.test(code)
  }

  /**
   * A sentinel that fails costs a round trip and a line in the server's log. If its tables have changed, the
   * other statements on them start over too, before their own sentinels fail.
   */
  #startOver(failed: Entry, tablesChanged: boolean): void {
    const changed = new Set(tablesChanged ? failed.dependencies?.tables.map(({ oid }) => oid) : [])
    for (const entry of this.#entries.values()) {
      if (entry !== failed && !entry.dependencies?.tables.some(({ oid }) => changed.has(oid))) continue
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
