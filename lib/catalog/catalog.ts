import type { Command, PolicyState, RelationName } from '../policy/security-state.js'

/**
 * A live database as plain data. A tool names the parts that it needs, and its catalog has no others:
 * `Catalog<'roles' | 'policies'>` has roles, and relations with their policies. An `id` is an OID.
 */
export type Catalog<P extends Part = MainPart> = Pick<DatabaseParts, P & keyof DatabaseParts> & {
  readonly server: Server
  readonly schemas: readonly Schema[]
  /** Every table and view outside PostgreSQL's own schemas, by schema and name. */
  readonly relations: readonly Relation<P>[]
}

export type Relation<P extends Part = MainPart> = BareRelation & Pick<RelationParts, P & keyof RelationParts>

export type Part = keyof DatabaseParts | keyof RelationParts

/** The parts that it takes to say who reaches which rows. The rest serve to write and try statements. */
export const MAIN_PARTS = [
  'roles',
  'memberships',
  'roleUses',
  'routines',
  'defaultGrants',
  'settingDefaults',
  'columns',
  'policies',
  'indexes',
  'leakyKeys',
  'foreignKeys',
  'triggers',
  'query',
] as const satisfies readonly Part[]

export type MainPart = (typeof MAIN_PARTS)[number]

export interface DatabaseParts {
  readonly roles: readonly Role[]
  readonly memberships: readonly Membership[]
  readonly roleUses: readonly RoleUse[]
  readonly routines: readonly Routine[]
  readonly sequences: readonly Sequence[]
  readonly defaultGrants: readonly DefaultGrant[]
  readonly settingDefaults: readonly SettingDefault[]
}

/** Reading any of these but `columns` may take the lock of a `select` on the relation, and so wait for a migration. */
export interface RelationParts {
  readonly columns: readonly Column[]
  /** The expression of each generated column. */
  readonly generations: readonly { readonly column: string; readonly expression: string }[]
  readonly checks: readonly CheckConstraint[]
  readonly valueTypes: readonly ValueType[]
  /** For a partition, the condition that its rows meet. */
  readonly partitionCheck: string | null
  /** By name. They are listed even while row-level security is off. */
  readonly policies: readonly PolicyState[]
  readonly indexes: readonly Index[]
  /** Left by a concurrent build that failed or is under way. No query uses one, yet it may refuse a duplicate. */
  readonly invalidIndexes: readonly Index[]
  /** Empty while row-level security is off. */
  readonly leakyKeys: readonly LeakyKey[]
  readonly foreignKeys: readonly ForeignKey[]
  /** The copies of a key that PostgreSQL makes for the partitions at either end of it. */
  readonly derivedForeignKeys: readonly ForeignKey[]
  readonly triggers: readonly Trigger[]
  readonly rules: readonly RewriteRule[]
  /** These two are null for a table. */
  readonly query: ViewQuery | null
  readonly viewWrites: ViewWrites | null
  /** Its size now, without its partitions. */
  readonly pages: number
}

/** The owner and the grants are those of the database. */
export interface Server extends Securable {
  /** The major version. */
  readonly version: number
  readonly database: string
  readonly login: string
  /** `current_user`, when the catalog was read. */
  readonly user: string
}

export interface Securable {
  readonly owner: string
  /** The owner's are listed too. */
  readonly grants: readonly Grant[]
}

export interface Grant {
  /** `public` stands for the keyword PUBLIC. */
  readonly role: string
  /** In lower case, such as `truncate`. */
  readonly privilege: string
  /** Absent from a grant on the whole object. */
  readonly column?: string
  readonly grantor: string
}

export interface Role {
  readonly name: string
  readonly superuser: boolean
  readonly bypassRls: boolean
  readonly createRole: boolean
  readonly canLogin: boolean
}

export interface Membership {
  readonly member: string
  readonly role: string
  readonly inherit: boolean
  readonly set: boolean
  readonly admin: boolean
}

/** Another database of the cluster, where a role owns something, holds a grant or is named by a policy. */
export interface RoleUse {
  readonly role: string
  readonly database: string
}

export interface Schema extends Securable {
  readonly name: string
}

/** What is always read of a relation. None of it takes a lock. */
export interface BareRelation extends RelationName, Securable {
  readonly id: string
  /** `other`, such as an index, is found only by a search for its name. */
  readonly kind: 'table' | 'foreign table' | 'view' | 'materialized view' | 'other'
  readonly enabled: boolean
  readonly forced: boolean
  readonly fromExtension: boolean
  /** The tables that it is a partition or a child of. */
  readonly parents: readonly string[]
  readonly isPartition: boolean
  readonly partitioned: boolean
  /** The first column of its partition key. */
  readonly partitionedBy: string | null
  /** Its size at the last VACUUM or ANALYZE. */
  readonly estimatedPages: number
  readonly view: View | null
}

export function describeKind({ kind, partitioned }: BareRelation): string {
  return partitioned ? 'partitioned table' : kind
}

export interface View {
  readonly invoker: boolean
  readonly barrier: boolean
  /** WITH CHECK OPTION. */
  readonly checked: boolean
  /** The relations that its query names. */
  readonly reads: readonly string[]
}

export interface ViewQuery {
  readonly definition: string
  /** Whether a write to the view goes to its table with no trigger's help. */
  readonly updatable: boolean
}

export interface ViewWrites {
  /** The writes that the view takes, by itself or through a trigger. */
  readonly commands: readonly Command[]
  /** The columns that such a write can set. */
  readonly columns: readonly string[]
  /** For each column in order, the column of another relation that it repeats, or null if it is computed. */
  readonly origins: readonly ({ readonly relation: string; readonly number: number } | null)[]
}

export interface Column {
  readonly name: string
  readonly number: number
  /** As SQL, such as `character varying`. */
  readonly type: string
  /** With its modifier, such as `character varying(20)`. */
  readonly fullType: string
  /** PostgreSQL's short name, such as `varchar`. For a domain it is that of the type under it. */
  readonly baseType: string
  readonly domain: boolean
  /** The schema of its type's operators, if that is not `pg_catalog`. An extension's type has one. */
  readonly operatorSchema: string | null
  /** As SQL, if it is not the type's own. */
  readonly collation: string | null
  readonly notNull: boolean
  /** Computed from other columns, so that no statement can set it. */
  readonly generated: boolean
  readonly identity: 'always' | 'by default' | null
  readonly default: string | null
  /** Its domain's default, which applies if it has none of its own. */
  readonly domainDefault: string | null
  /** An identity column's own sequence, which needs no grant, or those that the default draws from. */
  readonly sequences: readonly Sequence[]
}

export interface Sequence extends RelationName, Securable {
  /** A bigint, as text. */
  readonly increment: string
}

/** The type under all the domains of one column. */
export interface ValueType {
  readonly column: string
  /** As SQL, with the modifier that the column or a domain gives it. */
  readonly type: string
  /** PostgreSQL's short name. For an array it is that of the elements. */
  readonly name: string
  readonly array: boolean
  /** Whether one of the domains is NOT NULL. */
  readonly notNull: boolean
  /** Of an enum, in order. */
  readonly labels: readonly string[]
  /** How many fields a composite type has. */
  readonly fields: number
}

/** Of a table, or of the domain of one of its columns. */
export interface CheckConstraint {
  readonly name: string
  /** The column whose domain it belongs to. Its expression then calls that column `VALUE`. */
  readonly column: string | null
  readonly expression: string
}

export interface Index {
  readonly id: string
  readonly name: string
  readonly role: 'plain' | 'unique index' | 'unique constraint' | 'primary key' | 'exclusion'
  /** The access method, such as `btree` or `gin`. */
  readonly method: string
  /** Each key's column, or null for an expression. INCLUDE columns are not keys. */
  readonly columns: readonly (string | null)[]
  /** Each key's expression as SQL, or null for a column. */
  readonly expressions: readonly (string | null)[]
  /** The WHERE of a partial index. */
  readonly predicate: string | null
  readonly deferrable: boolean
  /** NULLS NOT DISTINCT. */
  readonly nullsEqual: boolean
  /** The `create index` statement. */
  readonly definition: string
}

/** A key of an index whose expression, or some of whose operators, are not leakproof. */
export interface LeakyKey {
  /** The index's id, and the key's place in it, from 0. */
  readonly index: string
  readonly place: number
  /** Empty if only the expression is at fault. */
  readonly operators: readonly string[]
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
  /** False if it is NOT VALID or NOT ENFORCED, so that rows may break it. */
  readonly validated: boolean
}

export interface RewriteRule {
  /** As SQL: it is quoted where it has to be. */
  readonly name: string
  readonly commands: readonly Command[]
  /** `replica` fires only where `session_replication_role` says so. */
  readonly state: 'enabled' | 'replica' | 'disabled'
}

/** Those that enforce a constraint are left out. */
export interface Trigger extends RewriteRule {
  readonly timing: 'before' | 'after' | 'instead of'
  readonly forEachRow: boolean
  /** Whether WHEN or a list of columns lets some statements pass without it. */
  readonly conditional: boolean
  /** The id of its function. */
  readonly routine: string
  /** Its `create trigger` statement and its function's source. */
  readonly source: string
}

export interface Routine extends RelationName, Securable {
  readonly id: string
  /** The argument types, as `alter routine` takes them. */
  readonly signature: string
  readonly parameters: readonly string[]
  /** How many of the last parameters have a default. */
  readonly defaults: number
  readonly returns: string
  readonly returnsSet: boolean
  /** Whether a NULL argument gives NULL, with no call. */
  readonly strict: boolean
  readonly language: string
  readonly immutable: boolean
  readonly volatile: boolean
  readonly definer: boolean
  readonly searchPath: string | null
  /** Its SET clauses, each as `name=value`. */
  readonly settings: readonly string[]
  /** The text after AS. */
  readonly body: string
  /** A `begin atomic` or `return` body, whose names were resolved when it was created. */
  readonly bound: boolean
  readonly fromExtension: boolean
  /** Whether PostgreSQL has a function of this name too, which an unqualified call may mean. */
  readonly builtIn: boolean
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
