import type { PolicyState, RelationName } from '../../policy/security-state.js'

/** All that the rules know of a database, as plain data. An `id` is an OID. */
export interface Snapshot {
  readonly server: Server
  readonly roles: readonly Role[]
  readonly memberships: readonly Membership[]
  readonly schemas: readonly Schema[]
  readonly relations: readonly Relation[]
  readonly routines: readonly Routine[]
  readonly defaultGrants: readonly DefaultGrant[]
  readonly settingDefaults: readonly SettingDefault[]
}

export interface Server extends Securable {
  /** The major version. */
  readonly version: number
  readonly database: string
  readonly login: string
}

export interface Securable {
  readonly owner: string
  readonly grants: readonly Grant[]
}

export interface Grant {
  /** `public` stands for the keyword PUBLIC. */
  readonly role: string
  /** In lower case. */
  readonly privilege: string
  readonly column?: string
}

export interface Role {
  readonly name: string
  readonly superuser: boolean
  readonly bypassRls: boolean
  readonly createRole: boolean
  readonly canLogin: boolean
  /** The other databases where it owns something, holds a grant or is named by a policy. */
  readonly elsewhere: readonly string[]
}

export interface Membership {
  readonly member: string
  readonly role: string
  readonly inherit: boolean
  readonly set: boolean
  readonly admin: boolean
}

export interface Schema extends Securable {
  readonly name: string
}

export interface Relation extends RelationName, Securable {
  readonly id: string
  readonly kind: 'table' | 'foreign table' | 'view' | 'materialized view'
  readonly enabled: boolean
  readonly forced: boolean
  readonly fromExtension: boolean
  readonly columns: readonly Column[]
  readonly policies: readonly PolicyState[]
  readonly indexes: readonly Index[]
  readonly foreignKeys: readonly ForeignKey[]
  readonly triggers: readonly Trigger[]
  /** The tables that it is a partition or a child of. */
  readonly parents: readonly string[]
  readonly partitioned: boolean
  /** The first column of its partition key. */
  readonly partitionedBy: string | null
  readonly view: View | null
}

export interface View {
  readonly definition: string
  readonly invoker: boolean
  readonly barrier: boolean
  /** WITH CHECK OPTION. */
  readonly checked: boolean
  /** Whether a write to it goes to its table. */
  readonly updatable: boolean
  readonly reads: readonly string[]
}

export interface Column {
  readonly name: string
  readonly type: string
  /** Computed from other columns, so that no statement can set it. */
  readonly computed: boolean
  /** Filled by a sequence or a random value. */
  readonly surrogate: boolean
}

export interface Index {
  readonly name: string
  readonly role: 'plain' | 'unique index' | 'unique constraint' | 'primary key' | 'exclusion'
  /** Each key's column, or null for an expression. */
  readonly columns: readonly (string | null)[]
  readonly partial: boolean
  /** Only for an index that enforces something. */
  readonly definition: string | null
}

export type KeyAction = 'no action' | 'restrict' | 'cascade' | 'set null' | 'set default'

export interface ForeignKey {
  readonly name: string
  readonly columns: readonly string[]
  readonly target: string
  readonly targetColumns: readonly string[]
  readonly onDelete: KeyAction
  readonly onUpdate: KeyAction
  readonly deferrable: boolean
  readonly deferred: boolean
}

/** A row trigger that fires. */
export interface Trigger {
  readonly insert: boolean
  readonly update: boolean
  /** Its `create trigger` statement and its function's source. */
  readonly source: string
}

export interface Routine extends RelationName, Securable {
  readonly id: string
  /** The argument types, as `alter routine` takes them. */
  readonly signature: string
  readonly parameters: readonly string[]
  readonly defaults: number
  readonly returns: string
  readonly language: string
  readonly immutable: boolean
  readonly definer: boolean
  readonly searchPath: string | null
  /** A `begin atomic` or `return` body, whose names were resolved when it was created. */
  readonly bound: boolean
  readonly fromExtension: boolean
  /** The `create` statement, for SQL and PL/pgSQL. */
  readonly definition: string | null
}

/** Privileges on the tables that `creator` will make. */
export interface DefaultGrant {
  readonly creator: string
  readonly schema: string | null
  readonly grants: readonly Grant[]
}

/** From `alter role … set` or `alter database … set`. The value is never read. */
export interface SettingDefault {
  readonly role: string | null
  readonly inDatabase: boolean
  readonly setting: string
}
