import {
  type DatabaseIntrospector,
  type Dialect,
  type DialectAdapter,
  type Driver,
  type Kysely,
  PostgresDialect,
  type PostgresDialectConfig,
  type QueryCompiler,
} from 'kysely'
import type { ContextFields, ContextInput } from '../context/field-types.js'
import { type Registry, registryOf } from '../policy/registry.js'
import { Observer } from './observe/observer.js'
import { PgSource } from './pg/pg-source.js'
import { Pools } from './pools.js'
import { assertDialectConfig, type RlsDialectConfig } from './rls-dialect-config.js'
import { RlsDriver } from './rls-driver.js'
import { ScopeResolver } from './scope-resolver.js'
import type { Scoping } from './scoped-lease.js'
import { migratorUnderRole } from './unscopable.js'
import { WrappedSource } from './wrapped/wrapped-source.js'

/**
 * A Kysely dialect that runs every statement in the scope of `rls.run()` or `rls.bypass()`.
 *
 * ```ts
 * const dialect = new RlsDialect({ pool, rls })
 * const db = new Kysely<Database>({ dialect })
 * ```
 */
export class RlsDialect<DB = unknown, F extends ContextFields = ContextFields> implements Dialect {
  readonly #inner: Dialect
  readonly #registry: Registry
  readonly #pools: Pools
  readonly #scoping: Scoping
  readonly #observer: Observer | undefined

  constructor(config: RlsDialectConfig<DB, F>) {
    const { rls, role, prepare, dialect, observe, ...rest } = config
    this.#registry = registryOf(rls)
    assertDialectConfig(config)
    const postgres = rest as PostgresDialectConfig
    const readsRole = this.#registry.options.role === undefined
    this.#inner = dialect ?? new PostgresDialect(postgres)
    this.#pools = new Pools(
      () =>
        dialect
          ? new WrappedSource(dialect, readsRole)
          : new PgSource(postgres, { prepare: prepare === true && !observe, readsRole }),
      typeof postgres.pool === 'function',
    )
    this.#scoping = {
      resolver: new ScopeResolver(this.#registry, observe ? undefined : role),
      bound: undefined,
    }
    this.#observer = observe && new Observer(observe)
  }

  /**
   * A dialect on the same pool that is bound to one context, whatever `rls.run()` says. It follows
   * `rls.bypass()`. Destroying its Kysely leaves the pool open. Throws `RLS_CONTEXT_INVALID`.
   */
  withContext(context: ContextInput<F> | null): Dialect {
    return this.#derive({ ...this.#scoping, bound: this.#registry.parseContext(context) })
  }

  /**
   * The login role on the same pool, with no scoping: for migrations and maintenance. It is no bypass, as
   * forced tables still filter an owner. Destroying its Kysely leaves the pool open.
   */
  unscoped(): Dialect {
    return this.#derive(undefined)
  }

  /** Closes the pool, or all that a factory made. `db.destroy()` does nothing unless that `db` has run a query. */
  destroy(): Promise<void> {
    return this.#pools.destroy()
  }

  createDriver(): Driver {
    return new RlsDriver(this.#pools, this.#scoping, true, this.#observer)
  }

  createAdapter(): DialectAdapter {
    // The source has callers take turns. Kysely 0.29's own queue would hold a statement past its bypass.
    const adapter: DialectAdapter = Object.create(this.#inner.createAdapter(), {
      supportsMultipleConnections: { value: true },
    })
    if (this.#registry.options.role !== undefined && !this.#observer)
      adapter.acquireMigrationLock = () => Promise.reject(migratorUnderRole())
    return adapter
  }

  createQueryCompiler(): QueryCompiler {
    const compiler = this.#inner.createQueryCompiler()
    return this.#observer?.tracing(compiler) ?? compiler
  }

  createIntrospector<Tables>(db: Kysely<Tables>): DatabaseIntrospector {
    return this.#inner.createIntrospector(db)
  }

  #derive(scoping: Scoping | undefined): Dialect {
    return {
      createDriver: () => new RlsDriver(this.#pools, scoping, false, this.#observer),
      createAdapter: () => (scoping ? this : this.#inner).createAdapter(),
      createQueryCompiler: () => this.createQueryCompiler(),
      createIntrospector: (db) => this.createIntrospector(db),
    }
  }
}
