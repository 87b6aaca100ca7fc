import { owns } from '../../analysis/access/privileges.js'
import { mentionsOf } from '../../analysis/expression/mentions.js'
import type { Parser } from '../../analysis/expression/parser.js'
import { followCalls } from '../../analysis/expression/routine-body.js'
import { groupBy } from '../../base/group-by.js'
import { invalidArgument } from '../../base/invalid-argument.js'
import { RlsError } from '../../base/rls-error.js'
import { displayName, displayRelation, quoteIdentifier } from '../../base/sql-text.js'
import type { BareRelation, Catalog, Column, Relation } from '../../catalog/catalog.js'
import { withIdleClause } from '../../catalog/idle-clause.js'
import type { PolicyState, RelationName } from '../../policy/security-state.js'
import { calledFunctions } from './called-functions.js'
import { type InferredField, inferFields } from './infer-fields.js'
import { migratingRole } from './migrating-role.js'

export const IMPORTED_PARTS = ['roles', 'memberships', 'routines', 'columns', 'policies'] as const

export interface ImportedTable extends RelationName {
  readonly forced: boolean
  readonly columns: readonly Column[]
  readonly policies: readonly PolicyState[]
}

/** What the registry will declare. */
export interface ImportPlan {
  readonly role: string | undefined
  readonly fields: readonly InferredField[]
  readonly tables: readonly ImportedTable[]
  readonly views: readonly RelationName[]
  /** Tables with policies, but with RLS off. To declare one would turn it on. */
  readonly dormant: readonly ImportedTable[]
  /** The functions that the policies call, directly or not. */
  readonly unwatched: readonly string[]
  readonly warnings: readonly string[]
}

export interface ImportChoices {
  /** Default: every schema but those that Supabase manages. */
  readonly schemas?: readonly string[] | undefined
  /** The registry's `role`. Default: none, so statements run as the login. */
  readonly role?: string | undefined
}

function importTable(table: Relation<'columns' | 'policies'>, warnings: string[]): ImportedTable {
  const policies = table.policies.map((live) => {
    const subject = `Policy ${quoteIdentifier(live.name)} on ${displayRelation(table)}`
    if (live.roles.includes('PUBLIC')) {
      throw new RlsError(
        'RLS_UNSUPPORTED',
        `${subject} is for a role named "PUBLIC", which a registry would take for every role: rename that role.`,
      )
    }
    const { using, withCheck } = withIdleClause(live)
    if (live.using === null && live.withCheck === null) {
      warnings.push(
        `${subject} has no clause. It is declared with \`${using ?? withCheck}\`, which does the same.`,
      )
    }
    return { ...live, using, withCheck }
  })
  return { schema: table.schema, name: table.name, forced: table.forced, columns: table.columns, policies }
}

function checkChoices(catalog: Catalog<'roles'>, { schemas = [], role }: ImportChoices): void {
  const unknown = schemas.find((schema) => !catalog.schemas.some(({ name }) => name === schema))
  if (unknown !== undefined) {
    const known = catalog.schemas.map(({ name }) => displayName(name)).join(', ')
    throw invalidArgument(`There is no schema ${JSON.stringify(unknown)}: use ${known}.`)
  }
  if (role === undefined) return
  const found = catalog.roles.find(({ name }) => name === role)
  if (!found) {
    throw invalidArgument(`There is no role ${JSON.stringify(role)}: name one that exists.`)
  }
  if (found.superuser || found.bypassRls) {
    throw new RlsError(
      'RLS_ROLE_UNSAFE',
      `Role ${displayName(role)} ignores every policy: name one that is neither SUPERUSER nor BYPASSRLS.`,
    )
  }
}

export function planImport(
  catalog: Catalog<(typeof IMPORTED_PARTS)[number]>,
  parser: Parser,
  choices: ImportChoices,
): ImportPlan {
  checkChoices(catalog, choices)
  const warnings: string[] = []
  const managed = new Set<string>()
  const chosen = ({ schema, owner, fromExtension }: BareRelation): boolean => {
    if (fromExtension) return false
    if (choices.schemas?.length) return choices.schemas.includes(schema)
    // Only a table's owner can migrate it, and there that is the platform.
    if (schema === 'public' || !owner.startsWith('supabase_')) return true
    managed.add(displayName(schema))
    return false
  }

  const migrator = migratingRole(catalog)
  const foreign: BareRelation[] = []
  const wanted = (relation: BareRelation): boolean => {
    if (!chosen(relation)) return false
    if (!migrator || owns(migrator, relation)) return true
    foreign.push(relation)
    return false
  }

  const secured = catalog.relations.filter((t) => (t.enabled || t.policies.length > 0) && wanted(t))
  const tables = secured.filter(({ enabled }) => enabled).map((table) => importTable(table, warnings))
  const dormant = secured.filter(({ enabled }) => !enabled).map((table) => importTable(table, []))
  const views = catalog.relations
    .filter((relation) => relation.view?.invoker && wanted(relation))
    .map(({ schema, name }) => ({ schema, name }))
  for (const table of dormant) {
    warnings.push(
      `${displayRelation(table)} has policies, but row-level security is off, so they protect nothing. They are in the registry as a comment, and no migration makes them.`,
    )
  }
  if (managed.size > 0) {
    warnings.push(`Left out the tables that Supabase owns in ${[...managed].join(', ')}.`)
  }
  for (const [owner, relations] of groupBy(foreign, (relation) => relation.owner)) {
    warnings.push(
      `Left out what ${displayName(owner)} owns, since ${displayName(migrator?.name ?? '')} could not migrate it: ${relations.map(displayRelation).join(', ')}.`,
    )
  }
  if (tables.length === 0) warnings.push('No table has row-level security, so the registry declares none.')

  const clauses = tables.flatMap(({ policies }) =>
    policies.flatMap(({ using, withCheck }) => [using, withCheck]),
  )
  const mentions = followCalls(parser, mentionsOf(parser, [...new Set(clauses)]), catalog.routines)
  const fields = inferFields(
    mentions.flatMap(({ settings }) => settings),
    warnings,
  )
  const unwatched = calledFunctions(mentions, catalog.routines)
  if (unwatched.length > 0) {
    warnings.push(
      `The policies depend on functions that are left unwatched: ${unwatched.join(', ')}. No migration makes them, and check does not notice when one changes. Replace those that are yours with rls.function().`,
    )
  }
  return { role: choices.role, fields, tables, views, dormant, unwatched, warnings }
}
