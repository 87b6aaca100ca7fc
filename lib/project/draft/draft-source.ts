import { displayName, displayRelation } from '../../base/sql-text.js'
import { lineComment, propertyName, stringLiteral } from '../../base/typescript-text.js'
import type { RelationName } from '../../policy/security-state.js'
import type { Layout } from '../layout/layout.js'
import { registryHead } from '../project-sources.js'
import type { Draft, DraftGrants, LikelyMembership, Parent, Placement } from './draft.js'
import { KyselyNames } from './kysely-names.js'
import { boundaryColumns, isIsolated, optionalColumn } from './place-tenant-tables.js'

const ROLLOUT = `// The policies do not bind the tables' owner yet, so a migration leaves a release that logs in as the owner
// working. Once every release enforces, make this true, or take it from one table at a time.
const rollout = { force: false }`

const REFERENCES = `// A foreign key accepts any tenant's row. Each .references() below refuses a write that points at a row which
// the writer cannot see.`

const CLOSED = `// TO DECIDE: these tables have no policy, so a tenant sees no row of them. Only rls.bypass() reaches them.
// Give each a policy, or call .unprotected() on it if every tenant may read all of it.`

function exactName({ schema, name }: RelationName, more = ''): string {
  return `{ schema: ${stringLiteral(schema)}, name: ${stringLiteral(name)}${more} }`
}

function listOf(items: readonly string[]): string {
  return `[${items.join(', ')}]`
}

function parentSource({ table, key }: Parent, names: KyselyNames, typed: boolean): string {
  const parts = [names.table(table), names.column(key)]
  return typed && parts.every(Boolean)
    ? stringLiteral(parts.join('.'))
    : exactName(table, `, key: ${stringLiteral(key)}`)
}

function declarationSource(placement: Placement, { tenant, references }: Draft, names: KyselyNames): string {
  const { table } = placement
  const referred = references.get(table.id) ?? []
  const columns = [...boundaryColumns(placement), ...referred.map(({ column }) => column)]
  const spelt = columns.every((column) => names.column(column)) ? names.table(table) : undefined
  const name = spelt === undefined ? exactName(table) : stringLiteral(spelt)
  const column = (exact: string): string =>
    stringLiteral(spelt === undefined ? exact : (names.column(exact) as string))
  const keyCalls = (method: string, keys: readonly Parent[]): string[] =>
    keys.map((key) => `.${method}(${column(key.column)}, ${parentSource(key, names, spelt !== undefined)})`)
  const chain = (boundaries: readonly string[]): string => {
    const start = `.table(${name}${table.enabled && table.forced ? '' : ', rollout'})`
    const calls = [start, ...boundaries, ...keyCalls('references', referred)]
    return ['rls', ...calls].join(calls.length > 2 ? '\n  ' : '')
  }
  switch (placement.kind) {
    case 'column':
      return chain([`.isolateBy(${column(placement.column)}, ${stringLiteral(tenant.field)})`])
    case 'parents':
      return chain(keyCalls('isolateThrough', placement.parents))
    case 'shared': {
      const { commands } = placement
      const options = commands.join() === 'select' ? '' : `{ for: ${listOf(commands.map(stringLiteral))} }`
      return `rls.table(${name}).unprotected(${options})`
    }
    case 'view':
      return `rls.view(${name})`
    default:
      return chain([])
  }
}

function closedComment(placement: Placement & { kind: 'closed' }, draft: Draft, names: KyselyNames): string {
  const { table, why, next, offer } = placement
  const referred = draft.placements.some(
    (other) => isIsolated(other) && other.table.foreignKeys.some(({ target }) => target === table.id),
  )
  const parts = [
    why,
    referred && "Tenants' rows can point at any row of it, since a foreign key ignores policies.",
    next,
    offer && declarationSource({ table, why, kind: 'parents', parents: [offer] }, draft, names),
  ]
  return lineComment(parts.filter(Boolean).join('\n'))
}

function commentOn(placement: Placement, draft: Draft, names: KyselyNames): string {
  if (placement.kind === 'closed') return closedComment(placement, draft, names)
  const column = optionalColumn(placement)
  return lineComment(
    column ? `${placement.why} No tenant sees a row where ${displayName(column)} is NULL.` : placement.why,
  )
}

function grantSource({ schemas, sequences, functions }: DraftGrants): string {
  const options = Object.entries({
    schemas: schemas.map(stringLiteral),
    sequences: sequences.map((sequence) => exactName(sequence)),
    functions: functions.map(stringLiteral),
  }).flatMap(([option, items]) => (items.length > 0 ? `  ${option}: ${listOf(items)},\n` : []))
  return options.length > 0
    ? `// The defaults, triggers and types of these tables need them.\nrls.grant({\n${options.join('')}})`
    : ''
}

function membershipSource({ table, tenant, user }: LikelyMembership, names: KyselyNames): string {
  const column = (name: string): string => stringLiteral(names.column(name) ?? name)
  return lineComment(
    [
      `${displayRelation(table)} seems to say which users belong to which tenants. As drafted, your code checks that before it`,
      'calls rls.run(). To have PostgreSQL check it, add a userId to the context, and replace its declaration with:',
      `const members = rls.membership(${stringLiteral(names.table(table) ?? table.name)}, { tenant: ${column(tenant)}, user: ${column(user.column)}, field: 'userId' })`,
    ].join('\n'),
  )
}

/** The text of `rls.ts` for a draft. */
export function draftSource(draft: Draft, layout: Layout, root: string): string {
  const { tenant, placements, membership } = draft
  const names = new KyselyNames(layout)
  const of = (...kinds: Placement['kind'][]): Placement[] =>
    placements.filter(({ kind }) => kinds.includes(kind))
  const declared = (...kinds: Placement['kind'][]): string =>
    of(...kinds)
      .map(
        (placement) => `${commentOn(placement, draft, names)}\n${declarationSource(placement, draft, names)}`,
      )
      .join('\n')
  const leftOut = of('left out').map(({ table, why }) => `${displayRelation(table)}: ${why}`)
  const sections = [
    registryHead(layout, root, {
      ...draft,
      context: `{ ${propertyName(tenant.field)}: '${tenant.type}' }`,
      placeholder: 'export type Database = Record<string, Record<string, unknown>>',
    }),
    ROLLOUT,
    [...draft.references.values()].some((keys) => keys.length > 0) && REFERENCES,
    declared('column'),
    declared('parents'),
    declared('shared'),
    declared('view'),
    grantSource(draft.grants),
    of('closed').length > 0 && `${CLOSED}\n\n${declared('closed')}`,
    leftOut.length > 0 &&
      lineComment(['Left out, so the roles above cannot use them:', ...leftOut].join('\n')),
    membership && membershipSource(membership, names),
  ]
  return `${sections.filter(Boolean).join('\n\n')}\n`
}
