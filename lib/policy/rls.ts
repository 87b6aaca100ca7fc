import { RlsError } from '../base/rls-error.js'
import { settleHere } from '../context/ambient-scope.js'
import type { ContextFields, ContextInput, ContextValues } from '../context/field-types.js'
import type {
  DeclaredFunction,
  DeclaredMembership,
  DeclaredName,
  GrantOptions,
  RlsOptions,
  TableOptions,
} from './declarations.js'
import { Membership, type MembershipOptions, type RanksOf } from './membership.js'
import type { ValuesOf } from './policy-types.js'
import { type AnyRls, REGISTRY, Registry } from './registry.js'
import type { RelationName } from './security-state.js'
import {
  callFunction,
  type FunctionArguments,
  type FunctionOptions,
  type FunctionResult,
  type SqlFunction,
} from './sql-function.js'
import { TableBuilder } from './table-builder.js'

/** A registry of policies, and the scope that its dialects give to each statement. */
export class Rls<DB, F extends ContextFields> implements AnyRls {
  readonly #registry: Registry

  constructor(options: RlsOptions) {
    this.#registry = new Registry(options)
  }

  get [REGISTRY](): unknown {
    return this.#registry
  }

  /** Declares the fields that a request brings and policies read. It adds to this registry and returns it. */
  withContext<const More extends ContextFields>(fields: More): Rls<DB, F & More> {
    this.#registry.addFields(fields)
    return this as unknown as Rls<DB, F & More>
  }

  /** Enables and, by default, forces RLS on a table. With no policy it denies everything. */
  table<TB extends keyof DB & string>(name: TB, options?: TableOptions): TableBuilder<DB, TB, F>
  /** By PostgreSQL's exact name, for one that Kysely cannot spell. Its columns are untyped. */
  table(
    name: RelationName,
    options?: TableOptions,
  ): TableBuilder<{ table: Record<string, unknown> }, 'table', F>
  table(relation: DeclaredName, options?: TableOptions): unknown {
    this.#registry.declare({ call: 'table', relation, options: { ...options } })
    return new TableBuilder(this.#registry, relation)
  }

  /** Makes a view obey its tables' policies (`security_invoker`, PostgreSQL 15), and grants select on it. */
  view(name: (keyof DB & string) | RelationName): void {
    this.#registry.declare({ call: 'view', relation: name })
  }

  /**
   * Declares the table through which users belong to tenants, and protects it.
   *
   * ```ts
   * const members = rls.membership('members', { tenant: 'org_id', user: 'user_id', field: 'userId' })
   * rls.table('projects').isolateBy('org_id', members)
   * ```
   */
  membership<
    TB extends keyof DB & string,
    Tenant extends keyof DB[TB] & string,
    User extends keyof DB[TB] & string,
    RankColumn extends keyof DB[TB] & string,
    const Ranks extends RanksOf<DB[TB][RankColumn]> = never,
  >(
    table: TB,
    options: MembershipOptions<DB, TB, F, Tenant, User, RankColumn, Ranks>,
  ): Membership<ValuesOf<DB[TB][Tenant]>, Ranks> {
    const declaration: DeclaredMembership = { call: 'membership', relation: table, options: { ...options } }
    this.#registry.declare(declaration)
    return new Membership(this.#registry, declaration)
  }

  /**
   * Declares a function that migrations create and `check` compares. It gives a typed call, for policies and queries.
   *
   * ```ts
   * const isStaff = rls.function('is_staff', {
   *   returns: 'boolean',
   *   definer: true,
   *   body: ({ eb, ctx }) => eb.exists(eb.selectFrom('staff').where('user_id', '=', ctx.userId)),
   * })
   * rls.table('reports').permissive('staff', { using: isStaff() })
   * ```
   */
  function<Result extends FunctionResult, const Args extends FunctionArguments = Record<never, never>>(
    name: string | RelationName,
    options: FunctionOptions<DB, F, Args, Result>,
  ): SqlFunction<Args, Result> {
    const declared: DeclaredFunction = { name, options: { ...options } }
    this.#registry.declareFunction(declared)
    const call = (args?: Record<string, unknown>): unknown => callFunction(this.#registry, declared, args)
    return call as SqlFunction<Args, Result>
  }

  /**
   * Lets the registry's roles use schemas and sequences, and execute functions.
   *
   * ```ts
   * rls.grant({ schemas: ['extensions'], sequences: ['invoice_numbers'], functions: ['next_code(text)'] })
   * ```
   */
  grant(objects: GrantOptions): void {
    this.#registry.grant({ ...objects })
  }

  /** Throws `RLS_POLICY_INVALID` with every mistake in the registry. Its first use does the same. */
  validate(): void {
    this.#registry.compiled()
  }

  /**
   * Runs `fn` in a context, or with `null` as anonymous. An invalid context rejects before `fn` is called.
   *
   * ```ts
   * const notes = await rls.run({ orgId, userId }, () => db.selectFrom('notes').selectAll().execute())
   * ```
   */
  run<T>(context: ContextInput<F> | null, fn: () => T): Promise<Awaited<T>> {
    try {
      return Promise.resolve(
        this.#registry.scope.enter(this.#registry.parseContext(context), () => settleHere(fn())),
      )
    } catch (error) {
      return Promise.reject(error)
    }
  }

  /** Runs `fn` with every row in reach, until it settles. Work that outlives it is scoped again. */
  async bypass<T>(fn: () => T): Promise<Awaited<T>> {
    const { bypassRole, settingBypass } = this.#registry.compiled()
    if (bypassRole === undefined && !settingBypass) {
      throw new RlsError(
        'RLS_BYPASS_UNCONFIGURED',
        "rls.bypass() has no way to bypass: pass `bypass: { role, by: 'policies' }`, `bypass: { role }` or `bypass: 'setting'` to createRls(), then migrate.",
      )
    }
    return await this.#registry.scope.bypass(fn)
  }

  /** The validated context: null if anonymous, undefined outside `run()`. */
  current(): ContextValues<F> | null | undefined {
    return this.#registry.scope.frame()?.context?.values as ContextValues<F> | null | undefined
  }
}

/**
 * Starts a registry for the tables of `DB`.
 *
 * ```ts
 * const rls = createRls<Database>({ role: 'app_user' }).withContext({ orgId: 'uuid' })
 * ```
 */
export function createRls<DB>(options: RlsOptions = {}): Rls<DB, Record<never, never>> {
  return new Rls(options)
}
