import type { ContextFields } from '../context/field-types.js'
import type { Commands, DeclaredMembership, DeclaredName, ExactKey, ParentOptions } from './declarations.js'
import { DECLARATION, type Membership } from './membership.js'
import type {
  BoundaryOptions,
  FieldsThatSuit,
  IfAlike,
  KeysThatSuit,
  PolicyOptions,
  SharingOptions,
  ValuesOf,
} from './policy-types.js'
import type { Registry } from './registry.js'
import type { ColumnLists } from './security-state.js'

/** Declares one table's policies. Each call adds to the registry at once. */
export class TableBuilder<DB, TB extends keyof DB, F extends ContextFields> {
  readonly #registry: Registry
  readonly #relation: DeclaredName

  constructor(registry: Registry, relation: DeclaredName) {
    this.#registry = registry
    this.#relation = relation
  }

  /**
   * Allows rows. A row needs one permissive policy that allows it.
   *
   * ```ts
   * rls.table('notes').permissive('author', { using: (eb, ctx) => eb('author_id', '=', ctx.userId) })
   * ```
   */
  permissive(name: string, policy: PolicyOptions<DB, TB, F>): this {
    this.#registry.declare({ call: 'permissive', relation: this.#relation, name, options: { ...policy } })
    return this
  }

  /** Narrows what the permissive policies allow. A row has to pass every restrictive policy. */
  restrictive(name: string, policy: PolicyOptions<DB, TB, F>): this {
    this.#registry.declare({ call: 'restrictive', relation: this.#relation, name, options: { ...policy } })
    return this
  }

  /**
   * The tenant boundary: no command reaches a row whose `column` is not the context's `field`, whatever
   * other policies say.
   *
   * ```ts
   * rls.table('invoices').isolateBy('org_id', 'orgId')
   * ```
   */
  isolateBy<Column extends keyof DB[TB] & string>(
    column: Column,
    field: FieldsThatSuit<F, DB[TB][Column]>,
    options?: BoundaryOptions<DB, TB, F>,
  ): this
  /**
   * The boundary is every tenant that the caller belongs to.
   *
   * ```ts
   * rls.table('invoices').isolateBy('org_id', members)
   * ```
   */
  isolateBy<Column extends keyof DB[TB] & string, Tenant>(
    column: Column,
    membership: Membership<Tenant, never> & IfAlike<Tenant, ValuesOf<DB[TB][Column]>, unknown>,
    options?: SharingOptions<DB, TB, F>,
  ): this
  isolateBy(
    column: string,
    given: string | Membership<unknown, never>,
    options?: BoundaryOptions<DB, TB, F>,
  ): this {
    const by =
      (typeof given === 'object' && (given?.[DECLARATION] as DeclaredMembership)) || (given as string)
    this.#registry.declare({
      call: 'isolateBy',
      relation: this.#relation,
      column,
      by,
      options: { ...options },
    })
    return this
  }

  /**
   * The boundary of a table with no tenant column: a row belongs to the tenant of its parent. `column` needs
   * a foreign key to the parent's key.
   *
   * ```ts
   * rls.table('tasks').isolateThrough('project_id', 'projects.id')
   * ```
   */
  isolateThrough<Column extends keyof DB[TB] & string>(
    column: Column,
    parent: KeysThatSuit<DB, DB[TB][Column]> | ExactKey,
    options?: ParentOptions,
  ): this {
    this.#registry.declare({
      call: 'isolateThrough',
      relation: this.#relation,
      column,
      parent,
      options: { ...options },
    })
    return this
  }

  /**
   * A foreign key accepts any tenant's row. With this, a written row's `column` must be NULL, or name a row
   * that the caller can select.
   *
   * ```ts
   * rls.table('tasks').isolateBy('org_id', 'orgId').references('label_id', 'labels.id')
   * ```
   */
  references<Column extends keyof DB[TB] & string>(
    column: Column,
    target: KeysThatSuit<DB, DB[TB][Column]> | ExactKey,
  ): this {
    this.#registry.declare({ call: 'references', relation: this.#relation, column, target })
    return this
  }

  /**
   * Gives the registry's `role` a command on these columns only. An empty list takes the command away.
   *
   * ```ts
   * rls.table('orgs').isolateBy('id', 'orgId').columns({ update: ['name'] })
   * ```
   */
  columns(columns: ColumnLists<keyof DB[TB] & string>): this {
    this.#registry.declare({ call: 'columns', relation: this.#relation, options: { ...columns } })
    return this
  }

  /**
   * A table that all tenants share: grants, and no RLS. `for` defaults to `select`, because a delete here
   * would cascade past other tables' policies.
   */
  unprotected(options?: { readonly for?: Commands }): void {
    this.#registry.declare({ call: 'unprotected', relation: this.#relation, options: { ...options } })
  }
}
