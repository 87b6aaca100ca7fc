import type { KyselyPlugin } from 'kysely'
import type { ColumnLists, Command, RelationName } from './security-state.js'

/** What `createRls` takes. */
export interface RlsOptions {
  /**
   * Registries with the same id in one process share the scope of `run()` and `bypass()`. The copies that
   * a bundler or a hot reload makes of the registry's module need that. Give no other registry the same id.
   */
  readonly id?: string
  /** Every scoped statement runs as this role. Without it the login role is used. */
  readonly role?: string
  /**
   * How `rls.bypass()` works. `{ role, by: 'policies' }` switches to an ordinary role to which a policy gives
   * every row, and needs no administrator. `{ role }` switches to a BYPASSRLS role. With `'setting'` every
   * policy tests a setting, which is slow on big tables.
   */
  readonly bypass?: { readonly role: string; readonly by?: 'policies' } | 'setting'
  /** Roles that read every row and write none, for backups, replication and analytics. They need `role`. */
  readonly readers?: readonly string[]
  /** With `false`, migrations create no roles and grant nothing. */
  readonly grants?: boolean
  /** The schema of tables that name none. Default: `public`. */
  readonly schema?: string
  /** The plugins that your Kysely has, such as `CamelCasePlugin`. */
  readonly plugins?: readonly KyselyPlugin[]
}

export interface TableOptions {
  /** Whether the policies bind the table's owner too. Default: true. */
  readonly force?: boolean
}

/** One command, a list of them, or all four. */
export type Commands = Command | 'all' | readonly Command[]

/** What `isolateThrough` takes. */
export interface ParentOptions {
  /** The commands that are open inside the boundary. The rest need a permissive policy. Default: `all`. */
  readonly allow?: Commands | 'none'
}

export interface IsolationOptions extends ParentOptions {
  /** Makes the context field the column's default. */
  readonly default?: boolean
  /**
   * Reads the field once for the statement, in a sub-select. postgres_fdw can then filter on the remote
   * server, and a full scan is cheaper, but the planner no longer knows the tenant's size.
   */
  readonly readOnce?: boolean
}

/** A name as Kysely takes it, or PostgreSQL's exact one, which no plugin changes. */
export type DeclaredName = string | RelationName

/** A parent's key by PostgreSQL's exact names. */
export interface ExactKey extends RelationName {
  readonly key: string
}

/** What `rls.grant()` takes. A name without a schema is in the registry's schema. */
export interface GrantOptions {
  readonly schemas?: readonly string[]
  readonly sequences?: readonly DeclaredName[]
  /** Each as SQL names it, with the types of its arguments: `'next_code(text)'`. */
  readonly functions?: readonly string[]
}

export type DeclaredExpression = object | ((eb: never, ctx: never) => unknown)

export interface DeclaredPolicy {
  readonly for?: Commands | undefined
  readonly to?: string | readonly string[] | undefined
  readonly using?: DeclaredExpression | undefined
  readonly withCheck?: DeclaredExpression | undefined
}

export interface DeclaredMembership {
  readonly call: 'membership'
  readonly relation: DeclaredName
  readonly options: {
    readonly tenant: string
    readonly user: string
    readonly field: string
    readonly rank?: { readonly column: string; readonly order: readonly (string | number)[] }
    readonly where?: DeclaredExpression
    readonly managedBy?: string | number
  }
}

export interface DeclaredFunction {
  readonly name: DeclaredName
  readonly options: {
    readonly args?: Readonly<Record<string, string>>
    readonly returns: string
    readonly body: (parts: never) => unknown
    readonly definer?: boolean
    readonly volatile?: boolean
    readonly searchPath?: readonly string[]
  }
}

/** One call on a registry, as the user made it. Nothing is checked until the registry is compiled. */
export type Declaration = { readonly relation: DeclaredName } & (
  | { readonly call: 'table'; readonly options: TableOptions }
  | { readonly call: 'view' }
  | { readonly call: 'columns'; readonly options: ColumnLists }
  | { readonly call: 'unprotected'; readonly options: { readonly for?: Commands } }
  | { readonly call: 'permissive' | 'restrictive'; readonly name: string; readonly options: DeclaredPolicy }
  | {
      readonly call: 'isolateBy'
      readonly column: string
      readonly by: string | DeclaredMembership
      readonly options: IsolationOptions & { readonly alsoVisible?: DeclaredExpression }
    }
  | {
      readonly call: 'isolateThrough'
      readonly column: string
      readonly parent: string | ExactKey
      readonly options: ParentOptions
    }
  | { readonly call: 'references'; readonly column: string; readonly target: string | ExactKey }
  | DeclaredMembership
)
