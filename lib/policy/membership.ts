import { type Expression, isOperationNodeSource, type RawBuilder, type SelectType, sql } from 'kysely'
import { RlsError } from '../base/rls-error.js'
import type { ContextFields } from '../context/field-types.js'
import { type Rank, rankProblem, tenantsFunction, tenantsSql } from './compile-membership.js'
import { isContextField } from './context-sql.js'
import type { DeclaredMembership } from './declarations.js'
import type { FieldsThatSuit, Operand, PolicyExpression, Widened } from './policy-types.js'
import type { Registry } from './registry.js'

/** The values of a column that can be ranks. */
export type RanksOf<Column> = unknown extends Column ? Rank : Extract<SelectType<Column>, Rank>

/** What `rls.membership()` takes. */
export interface MembershipOptions<
  DB,
  TB extends keyof DB,
  F extends ContextFields,
  Tenant extends keyof DB[TB] = keyof DB[TB],
  User extends keyof DB[TB] = keyof DB[TB],
  RankColumn extends keyof DB[TB] = keyof DB[TB],
  Ranks extends Rank = Rank,
> {
  /** The column that names the tenant. */
  readonly tenant: Tenant
  /** The column that names the user. */
  readonly user: User
  /** The context field that holds the caller's value of `user`. */
  readonly field: FieldsThatSuit<F, DB[TB][User]>
  /** The ranks, lowest first. A row with any other rank is no membership. */
  readonly rank?: { readonly column: RankColumn; readonly order: readonly Ranks[] }
  /** Which rows count, such as the active ones. Default: all. */
  readonly where?: PolicyExpression<DB, TB, F>
  /** This rank and higher may add, change and remove members, up to their own rank. Default: only a bypass writes. */
  readonly managedBy?: NotInferred<Ranks>
}

type NotInferred<T> = [T][T extends unknown ? 0 : never]

// Like the registry's key, it is the same in every copy of this module.
export const DECLARATION: unique symbol = Symbol.for('kysely-rls.membership')

/** Who belongs to which tenant. `isolateBy` takes it as a boundary, and policies ask it with `has`. */
export class Membership<Tenant = unknown, Ranks extends Rank = Rank> {
  readonly #registry: Registry
  readonly #declaration: DeclaredMembership
  /** The type of the tenant column. It has no value. */
  declare readonly tenantType?: Tenant

  constructor(registry: Registry, declaration: DeclaredMembership) {
    this.#registry = registry
    this.#declaration = declaration
  }

  get [DECLARATION](): unknown {
    return this.#declaration
  }

  /**
   * Whether the caller belongs to `tenant`, with at least that rank. It serves in policies and in queries.
   *
   * ```ts
   * rls.table('projects').restrictive('admins', { for: 'delete', using: (eb) => members.has(eb.ref('org_id'), 'admin') })
   * ```
   */
  has(tenant: Operand<Widened<Tenant>>, rank?: Ranks): RawBuilder<boolean> {
    const { relation, options } = this.#declaration
    const order = Array.isArray(options.rank?.order) ? options.rank.order : undefined
    // An undefined rank that was passed is most likely a misspelt constant, and would admit every member.
    // biome-ignore lint/complexity/noArguments: Nothing else tells it from one that was left out.
    const ranked = arguments.length > 1
    const problem = !isOperationNodeSource(tenant)
      ? "takes a column or a context field, such as eb.ref('org_id') or ctx.orgId"
      : ranked && rankProblem(rank, order)
    if (problem) throw new RlsError('RLS_POLICY_INVALID', `has() ${problem}`)

    const place = ranked ? (order as Rank[]).indexOf(rank as Rank) : 0
    const lister = tenantsFunction(this.#registry.relationName(relation), order ?? [], place)
    const test = sql`(${tenant}) = ${sql.raw(tenantsSql(lister))}`
    return isContextField(tenant as Expression<unknown>) ? sql`(select ${test})` : sql`(${test})`
  }
}
