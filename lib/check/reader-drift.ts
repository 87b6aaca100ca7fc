import type { Identity, Route } from '../analysis/access/identity.js'
import { mayOnWhole } from '../analysis/access/privileges.js'
import { RoleGraph } from '../analysis/access/role-graph.js'
import { isMigratorTable } from '../analysis/migrator-tables.js'
import { sqlName, sqlRelation } from '../base/portable-sql.js'
import { displayName, displayRelation, quoteRelation, type RelationName } from '../base/sql-text.js'
import type { Securable } from '../catalog/catalog.js'
import { schemaUsageSql } from '../ddl/statement-sql.js'
import type { CompiledRegistry } from '../policy/compile-registry.js'
import type { SecurityState } from '../policy/security-state.js'
import { type Drift, drift } from './drift.js'
import { grantorAdvice } from './grantor-advice.js'
import type { CheckedCatalog } from './table-comparison.js'

/** A table, view or sequence that the readers are to read. */
interface Readable extends RelationName, Securable {
  /** False for what the registry does not name. It may belong to a role for which no migration can grant. */
  readonly declared: boolean
}

const WRITES = ['insert', 'update', 'delete', 'truncate', 'usage']

function readables(state: SecurityState, schemas: readonly string[], catalog: CheckedCatalog): Readable[] {
  const named = new Set([...state.tables, ...state.views].map(quoteRelation))
  const owners = new Set(
    catalog.relations.filter((r) => named.has(quoteRelation(r))).map(({ owner }) => owner),
  )
  // pg_dump reads no view, and leaves an extension's tables to the extension.
  const relations = catalog.relations.filter(
    (relation) =>
      named.has(quoteRelation(relation)) ||
      (schemas.includes(relation.schema)
        ? relation.kind === 'table' && !relation.fromExtension
        : owners.has(relation.owner) && isMigratorTable(relation)),
  )
  return [...relations, ...catalog.sequences.filter(({ schema }) => schemas.includes(schema))].map(
    (found) => ({
      ...found,
      declared: named.has(quoteRelation(found)),
    }),
  )
}

function unreadable(reader: Identity, object: Readable, catalog: CheckedCatalog): Drift[] {
  if (mayOnWhole(reader, object, 'select')) return []
  return [
    drift('grant-missing', {
      severity: object.declared ? 'error' : 'warning',
      object: displayRelation(object),
      summary: `The reader ${displayName(reader.name)} lacks select, so its pg_dump fails.`,
      declared: 'select',
      actual: null,
      widens: true,
      advice: grantorAdvice(catalog, object),
      statements: [`grant select on ${sqlRelation(object)} to ${sqlName(reader.name)}`],
    }),
  ]
}

function writable({ name }: Identity, object: Readable): Drift[] {
  const held = object.grants.filter(({ role, privilege }) => role === name && WRITES.includes(privilege))
  if (held.length === 0 || object.owner === name) return []
  const privileges = [...new Set(held.map(({ privilege }) => privilege))].join(', ')
  return [
    drift('grant-extra', {
      object: displayRelation(object),
      summary: `The reader ${displayName(name)} has ${privileges}, and is to write nothing.`,
      declared: 'select',
      actual: privileges,
      statements: [`revoke ${privileges} on ${sqlRelation(object)} from ${sqlName(name)}`],
    }),
  ]
}

function closedSchemas(reader: Identity, names: readonly string[], catalog: CheckedCatalog): Drift[] {
  return catalog.schemas
    .filter((schema) => names.includes(schema.name) && !mayOnWhole(reader, schema, 'usage'))
    .map((schema) =>
      drift('grant-missing', {
        object: displayName(schema.name),
        summary: `The reader ${displayName(reader.name)} lacks usage on this schema.`,
        declared: 'usage',
        actual: null,
        widens: true,
        advice: grantorAdvice(catalog, schema),
        statements: [schemaUsageSql(schema.name, reader.name, true)],
      }),
    )
}

function laterTables(reader: Identity, names: readonly string[], catalog: CheckedCatalog): Drift[] {
  const covered = (name: string): boolean =>
    mayOnWhole(
      reader,
      {
        owner: '',
        grants: catalog.defaultGrants.flatMap(({ schema, grants }) =>
          (schema ?? name) === name ? grants : [],
        ),
      },
      'select',
    )
  return catalog.schemas
    .filter(({ name }) => names.includes(name) && !covered(name))
    .map(({ name }) =>
      drift('grant-missing', {
        severity: 'warning',
        object: displayName(name),
        summary: `The reader ${displayName(reader.name)} will lack select on the next table of this schema.`,
        declared: 'select by default',
        actual: null,
        widens: true,
        advice: 'Run this as the user that runs the migrations.',
        statements: ['tables', 'sequences'].map(
          (kind) =>
            `alter default privileges in schema ${sqlName(name)} grant select on ${kind} to ${sqlName(reader.name)}`,
        ),
      }),
    )
}

/** A reader's grants reach what no policy protects, such as partitions, and the bypass role's write every row. */
function memberships(
  reader: Identity,
  { role, bypassRole }: CompiledRegistry,
  graph: RoleGraph,
  owners: readonly string[],
): Drift[] {
  const revoke = (route: Route | undefined, summary: string): Drift[] =>
    (route ?? []).slice(0, 1).map(({ member, role: granted }) =>
      drift('grant-extra', {
        object: displayName(member),
        summary,
        declared: null,
        actual: `member of ${displayName(granted)}`,
        advice: 'This changes the role in every database of the cluster.',
        statements: [`revoke ${sqlName(granted)} from ${sqlName(member)}`],
      }),
    )
  const app = role === undefined ? undefined : graph.identity(role).holds
  const name = displayName(reader.name)
  return [
    // Migrations make the owner a member of each reader, and it gains nothing by that.
    ...revoke(
      owners.some((owner) => app?.has(owner)) ? undefined : app?.get(reader.name),
      `The app's role inherits from the reader ${name}, so it reads every partition and undeclared table whole.`,
    ),
    ...revoke(
      bypassRole === undefined
        ? undefined
        : (graph.becomes(reader.name).get(bypassRole) ?? reader.holds.get(bypassRole)),
      `The reader ${name} is a member of the bypass role, and is to write nothing.`,
    ),
  ]
}

/** The grants of `readers`. A reader that does not exist holds nothing, so its repair is whole too. */
export function readerDrift(registry: CompiledRegistry, catalog: CheckedCatalog): Drift[] {
  const { state } = registry
  if (!state.readers) return []
  const { roles, schemas } = state.readers
  const graph = new RoleGraph(catalog)
  const objects = readables(state, schemas, catalog)
  const used = [...new Set(objects.map(({ schema }) => schema))]
  const owners = objects.filter(({ declared }) => declared).map(({ owner }) => owner)
  return roles.flatMap((role) => {
    const reader = graph.identity(role)
    return [
      ...memberships(reader, registry, graph, owners),
      ...closedSchemas(reader, used, catalog),
      ...objects.flatMap((object) => [...writable(reader, object), ...unreadable(reader, object, catalog)]),
      ...laterTables(reader, schemas, catalog),
    ]
  })
}
