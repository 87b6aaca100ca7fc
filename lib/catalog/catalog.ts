import type {
  RelationName,
  RoleState,
  SecurityState,
  TableState,
  ViewState,
} from '../policy/security-state.js'

/**
 * A live database as a `SecurityState`, with what else it takes to judge one. Unlike a registry's state it
 * holds every role, and every table and view outside PostgreSQL's own schemas, protected or not.
 */
export interface Catalog extends SecurityState {
  /** The server's major version. */
  readonly version: number
  readonly roles: readonly CatalogRole[]
  readonly schemas: readonly CatalogSchema[]
  readonly tables: readonly CatalogTable[]
  readonly views: readonly CatalogView[]
}

export interface CatalogRole extends RoleState {
  readonly superuser: boolean
}

export interface CatalogSchema {
  readonly name: string
  readonly acl: readonly AclEntry[]
}

/** One privilege that was granted. The owner's are listed too, and `public` stands for PUBLIC. */
export interface AclEntry {
  readonly role: string
  /** In lower case, such as `truncate`. */
  readonly privilege: string
  /** Null for the whole object. */
  readonly column: string | null
  readonly grantor: string
}

export interface CatalogRelation extends RelationName {
  readonly owner: string
  /** Whether it belongs to an extension. */
  readonly extension: boolean
  /** In their order in the table. */
  readonly columns: readonly CatalogColumn[]
  /** Everything granted on it. `grants` has only the four commands, on the whole relation, to others than the owner. */
  readonly acl: readonly AclEntry[]
}

export interface CatalogColumn {
  readonly name: string
  /** As SQL, such as `character varying(20)`. */
  readonly type: string
  readonly notNull: boolean
}

/** Its `defaults` are those of all its columns, and its policies are listed even while RLS is off. */
export interface CatalogTable extends TableState, CatalogRelation {
  readonly kind: 'table' | 'partitioned table' | 'foreign table'
  /** The tables that it is a partition of, or inherits from. */
  readonly parents: readonly RelationName[]
  /** Those that its defaults draw from. An identity column's needs no grant, and is not listed. */
  readonly sequences: readonly CatalogSequence[]
}

export interface CatalogSequence extends RelationName {
  readonly acl: readonly AclEntry[]
}

export interface CatalogView extends ViewState, CatalogRelation {
  readonly kind: 'view' | 'materialized view'
  readonly securityInvoker: boolean
}
