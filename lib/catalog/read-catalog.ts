import { CompiledQuery, type Kysely } from 'kysely'
import { rolledBack } from '../base/rolled-back.js'
import { compareText, type RelationName } from '../policy/security-state.js'
import type { Catalog, DatabaseParts, Part, Relation, RelationParts } from './catalog.js'
import { list, USER_SCHEMA } from './catalog-sql.js'
import { inCatalogTransaction } from './catalog-transaction.js'
import { DATABASE_PARTS, SCHEMAS, SERVER } from './database-queries.js'
import { BARE_RELATION, RELATION_PARTS } from './relation-queries.js'
import { viewOrigins } from './view-origins.js'

export interface ReadCatalogOptions {
  /**
   * Whether expressions and types name the schema of everything outside `pg_catalog`, and so mean the same
   * in any session. Otherwise they are printed for this session's `search_path`. Default: true.
   */
  readonly qualified?: boolean
  /** More settings to print expressions under, such as `timezone`. */
  readonly settings?: Readonly<Record<string, string>>
}

export type RelationFilter =
  { readonly ids: readonly string[] } | { readonly named: RelationName } | { readonly partitionsOf: string }

/** Which relations to read, as SQL and its parameters. */
type Condition = [sql: string, ...parameters: string[]]

const EVERY_RELATION: Condition = [`relkind in ('r', 'p', 'f', 'v', 'm') and ${USER_SCHEMA}`]

// After a large migration the catalog's statistics are stale, and it would be scanned once for each table.
const PLANNING = { enable_seqscan: 'off', jit: 'off' }
// With only pg_catalog in the path, the server prints every other name with its schema.
const QUALIFYING = { search_path: 'pg_catalog, pg_temp' }

const IN_SAVEPOINT = { settings: { ...PLANNING, ...QUALIFYING } }

function conditionOf(filter: RelationFilter): Condition {
  if ('ids' in filter) return ['c.oid = any($1::text::oid[])', `{${filter.ids.join()}}`]
  if ('named' in filter)
    return ['nspname = $1::text and relname = $2::text', filter.named.schema, filter.named.name]
  return [
    'c.oid = any(array(select relid::oid from pg_partition_tree($1::text::oid) where level > 0))',
    filter.partitionsOf,
  ]
}

function finish(relation: Relation<Part>): Relation<Part> {
  const { policies, viewWrites } = relation as Partial<RelationParts>
  return {
    ...relation,
    // As a registry sorts them, so that equal policies are equal data.
    ...(policies && {
      policies: policies.map((policy) => ({ ...policy, roles: policy.roles.toSorted(compareText) })),
    }),
    ...(viewWrites && { viewWrites: { ...viewWrites, origins: viewOrigins(`${viewWrites.origins}`) } }),
  }
}

/** One statement, and so one snapshot. It gives text, so that no driver's type parsers have a say. */
async function select<P extends Part>(
  transaction: Kysely<unknown>,
  parts: readonly P[],
  [condition, ...parameters]: Condition,
  always: readonly string[] = [`${SERVER} as server`, `${SCHEMAS} as schemas`],
): Promise<Catalog<P>> {
  const chosen = (
    queries: Readonly<Record<keyof DatabaseParts, string> | Record<keyof RelationParts, string>>,
  ): string[] =>
    Object.entries(queries).flatMap(([part, query]) =>
      parts.includes(part as P) ? `${query} as "${part}"` : [],
    )
  const relations = list(`
    select ${[BARE_RELATION, ...chosen(RELATION_PARTS)].join(', ')}
    from pg_class c join pg_namespace n on n.oid = relnamespace where ${condition} order by nspname, relname`)
  const query = `select to_json(catalog)::text as json
    from (select ${[...always, ...chosen(DATABASE_PARTS), `${relations} as relations`].join(', ')}) catalog`
  const { rows } = await transaction.executeQuery<{ json: string }>(CompiledQuery.raw(query, parameters))
  const catalog = JSON.parse(rows[0]?.json ?? '')
  return { ...catalog, relations: catalog.relations.map(finish) }
}

/** Reads these parts of a database in one query. Any login may, on a replica too. */
export function readCatalog<DB, P extends Part>(
  db: Kysely<DB>,
  parts: readonly P[],
  { qualified = true, settings }: ReadCatalogOptions = {},
): Promise<Catalog<P>> {
  return inCatalogTransaction(
    db,
    { access: 'read only', settings: { ...PLANNING, ...(qualified && QUALIFYING), ...settings } },
    (transaction) => select(transaction, parts, EVERY_RELATION),
  )
}

/**
 * Reads a few relations, for a tool that works on one table at a time and must not wait for the others.
 * Names are qualified. It waits for a lock as long as the transaction's `lock_timeout` says.
 */
export async function readRelations<P extends keyof RelationParts>(
  transaction: Kysely<unknown>,
  parts: readonly P[],
  filter: RelationFilter,
): Promise<readonly Relation<P>[]> {
  const read = await rolledBack(transaction, IN_SAVEPOINT, (db) => select(db, parts, conditionOf(filter), []))
  return read.relations
}

/** Reads the roles and the schemas, and no relation. */
export function readRoles(transaction: Kysely<unknown>): Promise<Catalog<'roles' | 'memberships'>> {
  return rolledBack(transaction, IN_SAVEPOINT, (db) => select(db, ['roles', 'memberships'], ['false']))
}
