import type { ContextFields } from '../context/field-types.js'
import type { Commands, DeclaredName, IsolationOptions } from './declarations.js'
import type { FieldsThatSuit, PolicyOptions } from './policy-types.js'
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
    options?: IsolationOptions,
  ): this {
    this.#registry.declare({
      call: 'isolateBy',
      relation: this.#relation,
      column,
      field,
      options: { ...options },
    })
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
