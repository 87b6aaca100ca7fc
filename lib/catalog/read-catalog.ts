import { type Kysely, sql } from 'kysely'
import {
  COMMANDS,
  type ColumnDefault,
  compareRelations,
  compareText,
  type GrantState,
  type PolicyState,
  type RelationName,
} from '../policy/security-state.js'
import type {
  AclEntry,
  Catalog,
  CatalogColumn,
  CatalogRole,
  CatalogSchema,
  CatalogSequence,
  CatalogTable,
  CatalogView,
} from './catalog.js'
import { CATALOG_QUERY } from './catalog-query.js'
import { rolledBack } from './rolled-back.js'

export interface ReadCatalogOptions {
  /**
   * Whether expressions and types name the schema of everything outside `pg_catalog`, and so mean the same
   * in any session. Otherwise they are printed for this session's `search_path`. Default: true.
   */
  readonly qualified?: boolean
}

const KINDS = {
  r: 'table',
  p: 'partitioned table',
  f: 'foreign table',
  v: 'view',
  m: 'materialized view',
} as const

interface RelationRow extends RelationName {
  readonly id: string
  readonly kind: keyof typeof KINDS
  readonly owner: string
  readonly enabled: boolean
  readonly forced: boolean
  readonly acl: AclEntry[]
  readonly extension: boolean
  readonly securityInvoker: boolean
}

function byName(a: { name: string }, b: { name: string }): number {
  return compareText(a.name, b.name)
}

function sortAcl(acl: readonly AclEntry[]): AclEntry[] {
  return acl.toSorted(
    (a, b) =>
      compareText(a.role, b.role) ||
      compareText(a.privilege, b.privilege) ||
      compareText(a.column ?? '', b.column ?? '') ||
      compareText(a.grantor, b.grantor),
  )
}

function withSortedAcl<T extends { acl: readonly AclEntry[] }>(object: T): T {
  return { ...object, acl: sortAcl(object.acl) }
}

function grantsOf(acl: readonly AclEntry[], owner: string): GrantState[] {
  const whole = acl.filter(({ role, column }) => role !== owner && column === null)
  return [...new Set(whole.map(({ role }) => role))]
    .map((role) => ({
      role,
      privileges: COMMANDS.filter((command) => whole.some((e) => e.role === role && e.privilege === command)),
    }))
    .filter(({ privileges }) => privileges.length > 0)
}

function assemble(row: Readonly<Record<string, string>>): Catalog {
  const list = <T>(name: string): T[] => JSON.parse(row[name] as string)
  const grouped = <T>(name: string): ((id: string) => T[]) => {
    const groups = new Map<string, T[]>()
    for (const { id, ...item } of list<{ id: string }>(name)) {
      const group = groups.get(id) ?? []
      groups.set(id, group)
      group.push(item as T)
    }
    return (id) => groups.get(id) ?? []
  }
  const columns = grouped<CatalogColumn>('columns')
  const columnAcl = grouped<AclEntry>('columnAcl')
  const defaults = grouped<ColumnDefault>('defaults')
  const policies = grouped<PolicyState>('policies')
  const parents = grouped<RelationName>('parents')
  const sequences = grouped<CatalogSequence>('sequences')

  const tables: CatalogTable[] = []
  const views: CatalogView[] = []
  for (const relation of list<RelationRow>('relations').sort(compareRelations)) {
    const { id, schema, name, owner, extension } = relation
    const kind = KINDS[relation.kind]
    const acl = sortAcl([...relation.acl, ...columnAcl(id)])
    const common = { schema, name, owner, extension, columns: columns(id), acl, grants: grantsOf(acl, owner) }
    if (kind === 'view' || kind === 'materialized view') {
      views.push({ ...common, kind, securityInvoker: relation.securityInvoker })
      continue
    }
    tables.push({
      ...common,
      kind,
      enabled: relation.enabled,
      forced: relation.forced,
      policies: policies(id)
        .map((policy) => ({ ...policy, roles: policy.roles.toSorted(compareText) }))
        .sort(byName),
      defaults: defaults(id).sort((a, b) => compareText(a.column, b.column)),
      parents: parents(id).sort(compareRelations),
      sequences: sequences(id).map(withSortedAcl).sort(compareRelations),
    })
  }
  return {
    version: Math.floor(Number(row.version) / 10_000),
    roles: list<CatalogRole>('roles').sort(byName),
    schemas: list<CatalogSchema>('schemas').map(withSortedAcl).sort(byName),
    tables,
    views,
  }
}

/** Reads a database's row-level security in one query. Any login may, on a replica too. */
export async function readCatalog<DB>(
  db: Kysely<DB>,
  { qualified = true }: ReadCatalogOptions = {},
): Promise<Catalog> {
  const settings: Record<string, string> = qualified ? { search_path: '', timezone: 'UTC' } : {}
  const { rows } = await rolledBack(db, { access: 'read only', settings }, (transaction) =>
    sql.raw<Record<string, string>>(CATALOG_QUERY).execute(transaction),
  )
  return assemble(rows[0] as Record<string, string>)
}
