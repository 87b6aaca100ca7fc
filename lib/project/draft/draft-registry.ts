import type { Kysely } from 'kysely'
import { NeedFinder } from '../../analysis/access/needs.js'
import { owns } from '../../analysis/access/privileges.js'
import type { RoleGraph } from '../../analysis/access/role-graph.js'
import { loadParser } from '../../analysis/expression/parser.js'
import { isMigratorTable } from '../../analysis/migrator-tables.js'
import { displayName, displayNames, displayRelation, MAX_NAME_BYTES } from '../../base/sql-text.js'
import type { Catalog } from '../../catalog/catalog.js'
import { readCatalog } from '../../catalog/read-catalog.js'
import { DRAFT_PARTS, type Draft, type DraftPart, type DraftTable } from './draft.js'
import { findReferences, wideKeyWarnings } from './find-references.js'
import { findTenant } from './find-tenant.js'
import { meetNeeds } from './meet-needs.js'
import { likelyMembership, placeOtherTables, placeViews } from './place-other-tables.js'
import { isIsolated, optionalColumn, type Placed, placeTenantTables } from './place-tenant-tables.js'

/** The history tables of other migration tools. The app has no use for them. */
const HISTORY =
  /^(_prisma_migrations|schema_migrations|ar_internal_metadata|knex_migrations(_lock)?|__drizzle_migrations|flyway_schema_history|pgmigrations)$/

/** A role may serve if it is new, or is what a migration of this registry made for another database. */
function freeRole(
  stem: string,
  suffixes: readonly string[],
  catalog: Catalog<DraftPart>,
  not?: string,
): string {
  for (let count = 0; ; count++) {
    const suffix = suffixes[count] ?? `${suffixes[0]}${count}`
    const letters = [...stem]
    while (Buffer.byteLength(letters.join('') + suffix) > MAX_NAME_BYTES) letters.pop()
    const name = letters.join('') + suffix
    const role = catalog.roles.find((existing) => existing.name === name)
    const taken =
      role?.canLogin ||
      role?.superuser ||
      role?.bypassRls ||
      catalog.relations.some(({ owner }) => owner === name)
    if (!taken && name !== not) return name
  }
}

/** Row-level security hides every row from these at once, since they are neither owners nor exempt. */
function otherLogins(placed: Placed, catalog: Catalog<DraftPart>, graph: RoleGraph): string[] {
  const tables = [...placed.values()].filter(
    (placement) => isIsolated(placement) || placement.kind === 'closed',
  )
  return catalog.roles
    .filter(({ name, canLogin }) => {
      const identity = graph.identity(name)
      const loses = ({ table }: { table: DraftTable }): boolean =>
        !owns(identity, table) && graph.reaches(identity, table)
      return canLogin && !identity.bypasses && tables.some(loses)
    })
    .map(({ name }) => name)
}

/** Reads a database that has no policies, and guesses whose each table's rows are. It changes nothing. */
export async function draftRegistry<DB>(
  db: Kysely<DB>,
  tenantName: string,
  roles: { readonly given: string | undefined; readonly usual: string },
): Promise<Draft> {
  const [catalog, parser] = await Promise.all([readCatalog(db, DRAFT_PARTS), loadParser()])
  const finder = new NeedFinder(catalog, parser)
  const all = new Map(catalog.relations.map((relation) => [relation.id, relation]))
  const relations = catalog.relations.filter(
    (table) =>
      !table.fromExtension && !table.isPartition && !isMigratorTable(table) && !HISTORY.test(table.name),
  )
  const tenant = findTenant(
    tenantName,
    relations.filter(({ kind }) => kind === 'table'),
  )

  const login = finder.graph.identity(catalog.server.user)
  const obstacle = (table: DraftTable): string | false =>
    (table.kind === 'foreign table' && 'A foreign table cannot have policies.') ||
    (table.policies.length > 0 && 'It has policies of its own.') ||
    (table.owner !== tenant.table.owner &&
      !login.superuser &&
      !owns(login, table) &&
      `It belongs to ${displayName(table.owner)}.`)
  const usable = relations.filter((table) => !obstacle(table))
  const tables = usable.filter(({ view }) => !view)
  const placed = placeTenantTables(tables, tenant)
  placeOtherTables(tables, placed)
  placeViews(
    usable.filter(({ view }) => view),
    placed,
    all,
    catalog.server.version,
  )

  const stem = (roles.given ?? roles.usual).replace(/_user$/, '')
  const role = roles.given ?? freeRole(stem, ['_user', '_tenant'], catalog)
  const warnings = wideKeyWarnings(placed)
  const grants = meetNeeds(placed, finder, role, warnings)
  for (const table of relations) {
    const why = obstacle(table)
    if (why) placed.set(table.id, { table, kind: 'left out', why })
  }
  for (const placement of placed.values()) {
    const column = optionalColumn(placement)
    if (column)
      warnings.push(
        `${displayRelation(placement.table)}: no tenant will see a row whose ${displayName(column)} is NULL. If there are such rows, fill it in before you enforce.`,
      )
  }
  const logins = otherLogins(placed, catalog, finder.graph)
  if (logins.length > 0) {
    warnings.push(
      `These logins use the tables and do not own them, so they will read no rows after the first migration: ${displayNames(logins)}. If the app is one of them, let it log in as ${displayName(tenant.table.owner)} until it enforces. Give the others \`readers\`.`,
    )
  }
  return {
    tenant,
    role,
    bypassRole: freeRole(stem, ['_bypass'], catalog, role),
    placements: [tenant.table, ...relations.filter((table) => table !== tenant.table)].flatMap(
      ({ id }) => placed.get(id) ?? [],
    ),
    references: findReferences(placed),
    grants,
    membership: likelyMembership(placed, tenant, all),
    warnings,
  }
}
