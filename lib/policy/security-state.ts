import type { RelationName } from '../base/sql-text.js'

/**
 * The plain data that describes a database's row-level security. The registry, the lock file and the
 * catalog all produce it. Names are PostgreSQL's own, after plugins and unquoted. Lists of relations,
 * policies and roles are sorted by name, so that equal states are equal JSON.
 */
export interface SecurityState {
  /** The roles that migrations create. Empty with `grants: false`. */
  readonly roles: readonly RoleState[]
  readonly tables: readonly TableState[]
  /** Views that are to have `security_invoker`. */
  readonly views: readonly ViewState[]
  /** The roles that may select from every table and sequence of these schemas, declared or not. */
  readonly readers?: { readonly roles: readonly string[]; readonly schemas: readonly string[] }
  /** From `rls.grant()`. */
  readonly grants?: ObjectGrants
  /** From `rls.function()` and `rls.membership()`. */
  readonly functions?: readonly FunctionState[]
}

export interface FunctionState extends RelationName {
  /** The argument types, as PostgreSQL prints them. */
  readonly signature: string
  /** As SQL. */
  readonly returns: string
  /** Otherwise it is stable. */
  readonly volatile: boolean
  readonly definer: boolean
  /** The schemas between `pg_catalog` and `pg_temp`. */
  readonly searchPath: readonly string[]
  /** PL/pgSQL if `lists` is set, and otherwise SQL. */
  readonly body: string
  /** The roles that may call it. */
  readonly roles: readonly string[]
  /** For a membership's function, the tenant column whose values it returns. */
  readonly lists?: RelationName & { readonly column: string }
}

export interface RoleState {
  readonly name: string
  /** Whether the role has BYPASSRLS. */
  readonly bypass: boolean
  /** Set if a policy gives it every row. Such a role needs no BYPASSRLS, and may have it. */
  readonly everyRow?: true
}

export interface ObjectGrants {
  readonly schemas: readonly { readonly name: string; readonly roles: readonly string[] }[]
  readonly sequences: readonly (RelationName & { readonly roles: readonly string[] })[]
  /** A signature is the list of argument types, as SQL. */
  readonly functions: readonly (RelationName & {
    readonly signature: string
    readonly roles: readonly string[]
  })[]
}

export type { RelationName }

export interface TableState extends RelationName {
  /** False for an `unprotected()` table. */
  readonly enabled: boolean
  readonly forced: boolean
  readonly policies: readonly PolicyState[]
  readonly grants: readonly GrantState[]
  /** From `isolateBy(column, field, { default: true })`. */
  readonly defaults: readonly ColumnDefault[]
  /** From `isolateThrough`: the foreign keys that the policies rely on. */
  readonly parents?: readonly ParentKey[]
}

export interface ParentKey {
  readonly column: string
  readonly parent: RelationName
  readonly key: string
}

export interface ViewState extends RelationName {
  readonly grants: readonly GrantState[]
}

export interface PolicyState {
  readonly name: string
  readonly kind: 'permissive' | 'restrictive'
  readonly command: Command | 'all'
  /** `public` stands for the keyword PUBLIC: PostgreSQL lets no role take that name. */
  readonly roles: readonly string[]
  /** SQL with its values inlined, to be put between parentheses. */
  readonly using: string | null
  readonly withCheck: string | null
}

/** What two policies of one name can differ in. */
export const POLICY_PARTS = ['kind', 'command', 'roles', 'using', 'withCheck'] as const

export interface GrantState {
  readonly role: string
  /** On the whole relation, in the order of `COMMANDS`. */
  readonly privileges: readonly Command[]
  /** The commands that it has on some columns only, which are not in `privileges`. */
  readonly columns?: ColumnLists
}

export type ColumnCommand = Exclude<Command, 'delete'>

export const COLUMN_COMMANDS: readonly ColumnCommand[] = ['select', 'insert', 'update']

export type ColumnLists<Column = string> = { readonly [C in ColumnCommand]?: readonly Column[] }

export interface ColumnDefault {
  readonly column: string
  readonly expression: string
}

export type Command = 'select' | 'insert' | 'update' | 'delete'

export const COMMANDS: readonly Command[] = ['select', 'insert', 'update', 'delete']

/** Orders by code unit, since a locale's order would differ between machines. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0
}

export function compareRelations(a: RelationName, b: RelationName): number {
  return compareText(a.schema, b.schema) || compareText(a.name, b.name)
}
