import type { Kysely } from 'kysely'
import { RlsError } from '../../../base/rls-error.js'
import { isStatementError } from '../../../base/sql-state.js'
import { displayRelation, quoteRelation } from '../../../base/sql-text.js'
import { compareExpressions } from '../../../catalog/compare-expressions.js'
import { readCatalog } from '../../../catalog/read-catalog.js'
import type { Drift } from '../../../check/drift.js'
import { DriftFinder } from '../../../check/drift-finder.js'
import { CHECKED_PARTS, type CheckedCatalog, type CheckedRelation } from '../../../check/table-comparison.js'
import { oidArraySql } from '../../../ddl/statement-sql.js'
import type { CompiledRegistry } from '../../../policy/compile-registry.js'
import { runDeferredChecks } from '../deferred-checks.js'
import { isContention } from '../locks/patience.js'
import { runEach, runSql } from '../run-sql.js'
import { ExpectedStates, type KnownHistory } from './expected-state.js'
import {
  ALWAYS_KNOWN,
  type Circumstances,
  findingKey,
  fixStatements,
  mustBeGone,
  mustBeMended,
  repairStatements,
} from './judge-findings.js'

interface Seen {
  readonly finding: Drift
  readonly key: string
  readonly live: CheckedRelation | undefined
  readonly find: Circumstances['find']
}

export interface Outcome {
  /** What was put back, in the order of its fixes. */
  readonly restored: readonly Drift[]
  /** What the run has broken and could not put back, with the server's reason if it gave one. */
  readonly lost: readonly { readonly finding: Drift; readonly reason?: string }[]
  /** The other differences. */
  readonly drift: readonly Drift[]
}

/** What the database is held to at one point of a run. */
export interface Target {
  readonly expected: CompiledRegistry
  /** The differences that every look since the start has seen. */
  readonly old: ReadonlySet<string>
}

const NOT_COMPARED = 'The run could not confirm the expressions of policies and defaults.'

/** Compares the database of one run with the state that its applied files lead to, and mends what the run broke. */
export class ResultCheck {
  readonly #states: ExpectedStates
  readonly #finder: DriftFinder
  /** Each relation as it was last seen before anything took its name. */
  readonly #found = new Map<string, CheckedRelation>()
  #target: Target | undefined
  #catalog: CheckedCatalog | undefined
  #atStart: ReadonlySet<string> | undefined

  constructor(history: KnownHistory, warn: (message: string) => void) {
    this.#states = new ExpectedStates(history)
    // Comparing takes a privilege that migrating does not, and the rest can be confirmed without it.
    this.#finder = new DriftFinder((db, pairs) =>
      compareExpressions(db, pairs).catch((error: unknown) => {
        if (!(error instanceof RlsError && error.code === 'RLS_PRIVILEGE_MISSING')) throw error
        warn(`${NOT_COMPARED} ${error.message}`)
        return new Map(pairs.map((pair) => [pair, { equal: true }]))
      }),
    )
  }

  get target(): Target {
    return this.#target as Target
  }

  /** To be called after anything has run, since a catalog that has been read is used again until then. */
  forgetCatalog(): void {
    this.#catalog = undefined
  }

  /** After the run was rolled back: the relations that it made come again, and have not been rebuilt. */
  forgetNewRelations(): void {
    for (const key of this.#found.keys()) if (!this.#atStart?.has(key)) this.#found.delete(key)
  }

  /** At the start, and after policy migrations: takes up the state that `applied` leads to, and gives its drift. */
  async expect(db: Kysely<unknown>, applied: ReadonlySet<string>): Promise<Drift[]> {
    const { relations, routines } = await this.#read(db)
    for (const live of relations) {
      const key = quoteRelation(live)
      if ((this.#found.get(key) ?? live).id === live.id) this.#found.set(key, live)
    }
    this.#atStart ??= new Set(this.#found.keys())
    const [expected, old] = [this.#states.after(applied, this.#found, routines), this.#target?.old]
    const seen = await this.#look(db, expected)
    // An earlier state is known only in part, so drift in the rest shows only against the last one.
    const { last } = this.#states
    const ahead = last && !this.#states.isLast(applied) && old?.size !== 0 ? await this.#look(db, last) : []
    const unknown = ahead.filter(
      ({ finding }) => !ALWAYS_KNOWN.includes(finding.rule) && fixStatements(finding).length > 0,
    )
    const keys = [...seen, ...unknown].map(({ key }) => key)
    this.#target = { expected, old: new Set(keys.filter((key) => old?.has(key) ?? true)) }
    return reportable(seen)
  }

  /**
   * Puts back what the run has knocked off. If something is lost, only the fixes that widen no access stay,
   * since a permissive policy or a grant without the boundary beside it would open the table.
   */
  async mend(trx: Kysely<unknown>, target: Target = this.target): Promise<Outcome> {
    const seen = await this.#look(trx, target.expected)
    const broken = this.#broken(seen, target)
    if (broken.length === 0) return { restored: [], lost: [], drift: reportable(seen) }

    await runDeferredChecks(
      trx,
      oidArraySql(
        broken.flatMap(({ live }) => live ?? []),
        '',
      ),
    )
    await runSql(trx, 'savepoint kysely_rls_mend')
    let outcome = await this.#apply(trx, broken, target)
    if (outcome.lost.length > 0) {
      await runSql(trx, 'rollback to savepoint kysely_rls_mend')
      const closed = new Set(outcome.lost.map(({ finding }) => finding.object))
      const safe = broken.filter(({ finding }) => !(finding.widens && closed.has(finding.object)))
      outcome = { ...(await this.#apply(trx, safe, target)), lost: outcome.lost }
    }
    await runSql(trx, 'release savepoint kysely_rls_mend')
    return outcome
  }

  async #apply(trx: Kysely<unknown>, broken: readonly Seen[], target: Target): Promise<Outcome> {
    const reasons = new Map<string, string>()
    for (const { finding, key } of broken) {
      try {
        await runEach(trx, ['savepoint kysely_rls_fix', ...repairStatements(finding)])
      } catch (error) {
        if (isContention(error) || !isStatementError(error)) throw error
        reasons.set(key, (error as Error).message)
        await runSql(trx, 'rollback to savepoint kysely_rls_fix')
      }
      await runSql(trx, 'release savepoint kysely_rls_fix')
    }
    this.forgetCatalog()
    const seen = await this.#look(trx, target.expected)
    // The caller may roll the fixes back.
    this.forgetCatalog()
    const remaining = new Set(seen.map(({ key }) => key))
    const lost = this.#broken(seen, target).filter(({ finding, live }) => mustBeGone(finding, live))
    return {
      restored: broken.filter(({ key }) => !remaining.has(key)).map(({ finding }) => finding),
      lost: lost.map(({ finding, key }) => ({ finding, reason: reasons.get(key) })),
      drift: reportable(seen),
    }
  }

  #broken(seen: readonly Seen[], { expected: { state }, old }: Target): Seen[] {
    return seen.filter(({ finding, key, live, find }) => {
      const rebuilt = live !== undefined && (this.#found.get(quoteRelation(live)) ?? live).id !== live.id
      return !old.has(key) && mustBeMended(finding, { state, live, rebuilt, find })
    })
  }

  async #read(db: Kysely<unknown>): Promise<CheckedCatalog> {
    this.#catalog ??= await readCatalog(db, CHECKED_PARTS, { qualified: false })
    return this.#catalog
  }

  async #look(db: Kysely<unknown>, expected: CompiledRegistry): Promise<Seen[]> {
    const catalog = await this.#read(db)
    const relations = new Map(catalog.relations.map((live) => [displayRelation(live), live]))
    const find: Seen['find'] = (relation) => relations.get(displayRelation(relation))
    return (await this.#finder.find(db, expected, catalog)).map((finding) => {
      const live = relations.get(finding.object)
      return { finding, live, find, key: findingKey(finding, live) }
    })
  }
}

/** Warnings, such as for another tool's policies, are left to `check`, or every deploy would repeat them. */
function reportable(seen: readonly Seen[]): Drift[] {
  return seen.map(({ finding }) => finding).filter(({ severity }) => severity === 'error')
}
