import { AsyncLocalStorage } from 'node:async_hooks'
import { inspect } from 'node:util'
import { Kysely, type KyselyPlugin } from 'kysely'
import { invalidArgument, refuseOtherKeys } from '../../base/invalid-argument.js'
import type { ContextFields, ContextInput, ContextValues } from '../../context/field-types.js'
import { RlsDialect } from '../../dialect/rls-dialect.js'
import { registryOf } from '../../policy/registry.js'
import type { Rls } from '../../policy/rls.js'
import type { RowValues } from '../../project/verify-config.js'
import { inSandbox } from '../../sandbox/sandbox.js'
import { explain } from '../explain/explain.js'
import type { ColumnValues, RowStatement } from '../explain/explain-options.js'
import type { Explanation } from '../explain/explanation.js'
import { checkVerifySettings } from '../verify/verify-config.js'
import { type AccessMatrix, accessMatrix } from './access-matrix.js'
import { BlockDialect } from './block-dialect.js'
import { type Expectation, expectVerdict } from './expect-verdict.js'
import { TestBlock } from './test-block.js'
import { makeTestTenants, type TestTenant, type UseDatabase } from './test-tenant.js'

export interface RlsTesterOptions<DB, F extends ContextFields> {
  /** Plain or `unscoped()`. Blocks get its plugins or, if it has none, the registry's. */
  readonly db: Kysely<DB>
  readonly rls: Rls<DB, F>
  /** A database role per user, as `RlsDialect` takes it. */
  readonly role?: (context: ContextValues<F>) => string
  /** For the rows that `withTenants` makes, as in `verify`. */
  readonly values?: RowValues | undefined
}

type Table<DB> = keyof DB & string
type Key<DB, TB extends Table<DB>> = ColumnValues<keyof DB[TB] & string>
type Keys<DB, TB extends Table<DB>> = Key<DB, TB> | readonly Key<DB, TB>[]

interface Witness<F extends ContextFields> {
  /** A context that can see the row, for a login that has no way to read every row. */
  readonly seenBy?: ContextInput<F> | null
}

type Question<DB, TB extends Table<DB>, F extends ContextFields> = RowStatement<keyof DB[TB] & string> &
  Witness<F>

/** Tests policies against a real database, under any test runner. Inside `as()` it sees that block's rows. */
export class RlsTester<DB, F extends ContextFields> {
  readonly #options: RlsTesterOptions<DB, F>
  readonly #plugins: KyselyPlugin[]
  readonly #block = new AsyncLocalStorage<TestBlock>()

  constructor(options: RlsTesterOptions<DB, F>) {
    if (typeof options?.db?.getExecutor !== 'function') {
      throw invalidArgument(
        'createRlsTester() takes { db, rls }, where `db` is a plain or unscoped() Kysely.',
      )
    }
    refuseOtherKeys(options, ['db', 'rls', 'role', 'values'], 'createRlsTester()')
    checkVerifySettings(options, 'createRlsTester()', 'RLS_ARGUMENT_INVALID')
    const { plugins = [] } = registryOf(options.rls).options
    const own = options.db.getExecutor().plugins
    this.#options = { ...options }
    this.#plugins = [...(own.length > 0 ? own : plugins)]
  }

  /**
   * Runs `fn` in a context, and rolls back all that it did through the `db` it is given. Transactions,
   * `rls.run()` and `rls.bypass()` work inside as they do in the app.
   */
  async as<T>(context: ContextInput<F> | null, fn: (db: Kysely<DB>) => T): Promise<Awaited<T>> {
    const { rls, role } = this.#options
    return await this.#withDatabase((db) =>
      inSandbox({ db, rls, lockTimeoutMs: null }, async (sandbox): Promise<Awaited<T>> => {
        const block = new TestBlock(sandbox)
        const dialect = new RlsDialect({ dialect: new BlockDialect(block), rls, ...(role && { role }) })
        try {
          return await this.#block.run(block, () =>
            rls.run(context, () => fn(new Kysely<DB>({ dialect, plugins: this.#plugins }))),
          )
        } finally {
          await block.close()
        }
      }),
    )
  }

  /**
   * Makes two tenants that share nothing, runs `fn`, and rolls back. Inside it, `as()` and the assertions see
   * their rows.
   *
   * ```ts
   * await tester.withTenants(async (ann, eve) => {
   *   const { id } = await ann.insert('invoices')
   *   await tester.assertHidden(eve.context, 'invoices', { id })
   * })
   * ```
   */
  async withTenants<T>(fn: (first: TestTenant<DB, F>, second: TestTenant<DB, F>) => T): Promise<Awaited<T>> {
    if (typeof fn !== 'function') throw invalidArgument('withTenants() takes a function of two tenants.')
    const { rls, role, values = {} } = this.#options
    return await this.#withDatabase((db) =>
      inSandbox({ db, rls, lockTimeoutMs: null }, async (sandbox): Promise<Awaited<T>> => {
        const block = new TestBlock(sandbox)
        // After the block has ended its own refusal applies, wherever the call comes from.
        const use: UseDatabase<DB> = (work) =>
          this.#block.run(this.#block.getStore() ?? block, () => this.#withDatabase(work))
        const [first, second] = await makeTestTenants<DB, F>({ sandbox, db, role, values, use })
        try {
          return await this.#block.run(block, () => fn(first, second))
        } finally {
          await block.close()
        }
      }),
    )
  }

  /** Fails unless the context can see each of the rows. */
  assertVisible<TB extends Table<DB>>(
    context: ContextInput<F> | null,
    table: TB,
    keys: Keys<DB, TB>,
    options?: Witness<F>,
  ): Promise<void> {
    return this.#assertRows('visible', context, table, keys, options)
  }

  /** Fails unless each of the rows exists, and the context can see no column of it. */
  assertHidden<TB extends Table<DB>>(
    context: ContextInput<F> | null,
    table: TB,
    keys: Keys<DB, TB>,
    options?: Witness<F>,
  ): Promise<void> {
    return this.#assertRows('hidden', context, table, keys, options)
  }

  /** Fails unless grants and policies let the statement through. It is not run. */
  async assertAllowed<TB extends Table<DB>>(
    context: ContextInput<F> | null,
    table: TB,
    statement: Question<DB, TB, F>,
  ): Promise<void> {
    expectVerdict(await this.explain(context, table, statement), 'allowed')
  }

  /** Fails unless grants or policies stop the statement, with an error or in silence. It is not run. */
  async assertRefused<TB extends Table<DB>>(
    context: ContextInput<F> | null,
    table: TB,
    statement: Question<DB, TB, F>,
  ): Promise<void> {
    expectVerdict(await this.explain(context, table, statement), 'refused')
  }

  /** What the assertions go by. */
  explain<TB extends Table<DB>>(
    context: ContextInput<F> | null,
    table: TB,
    statement: Question<DB, TB, F>,
  ): Promise<Explanation> {
    const { rls, role } = this.#options
    return this.#withDatabase((db) =>
      explain({ ...(statement as RowStatement), db, rls, role, context, table }),
    )
  }

  /** The access matrix of these contexts, by name. */
  matrix(
    contexts: Readonly<Record<string, ContextInput<F> | null>>,
    options?: { readonly tables?: readonly Table<DB>[]; readonly maxRows?: number },
  ): Promise<AccessMatrix> {
    const { rls, role } = this.#options
    return this.#withDatabase((db) => accessMatrix({ ...options, db, rls, role, contexts }))
  }

  async #assertRows<TB extends Table<DB>>(
    expected: Expectation,
    context: ContextInput<F> | null,
    table: TB,
    keys: Keys<DB, TB>,
    options: Witness<F> = {},
  ): Promise<void> {
    refuseOtherKeys(options, ['seenBy'], 'An assertion on rows')
    const list = [keys].flat() as Key<DB, TB>[]
    if (list.length === 0) throw invalidArgument('An empty list of keys would assert nothing.')
    for (const key of list) {
      // A select that names no column: a row is not hidden just because one of its columns is.
      const explanation = await this.explain(context, table, {
        ...options,
        command: 'select',
        key,
        columns: [],
        blind: true,
      })
      expectVerdict(explanation, expected, `the row ${inspect(key, { breakLength: Infinity })} of ${table}`)
    }
  }

  /** Inside a block that is its transaction, which alone sees the block's rows. */
  async #withDatabase<T>(fn: (db: Kysely<DB>) => Promise<T>): Promise<T> {
    const block = this.#block.getStore()
    if (!block) return await fn(this.#options.db)
    const handBack = await block.take()
    try {
      return await block.run(({ db }) =>
        fn(this.#plugins.reduce((all, plugin) => all.withPlugin(plugin), db as Kysely<DB>)),
      )
    } finally {
      handBack()
    }
  }
}

/**
 * ```ts
 * const tester = createRlsTester({ db: new Kysely<Database>({ dialect: dialect.unscoped() }), rls })
 * await tester.assertHidden({ orgId: 2 }, 'invoices', { id: 1 })
 * ```
 */
export function createRlsTester<DB, F extends ContextFields>(
  options: RlsTesterOptions<DB, F>,
): RlsTester<DB, F> {
  return new RlsTester(options)
}
