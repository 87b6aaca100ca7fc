import { groupBy } from '../../../base/group-by.js'
import { printable, sqlName, sqlRelation } from '../../../base/portable-sql.js'
import { quoteLiteral, quoteRelation } from '../../../base/sql-text.js'
import { sqlTokens } from '../../../base/sql-tokens.js'
import { revokeObjectSql } from '../../../ddl/object-grant-sql.js'
import { dropsRole, roleCreationSql } from '../../../ddl/role-sql.js'
import {
  columnDefaultSql,
  forceSql,
  grantSql,
  invokerSql,
  policyOpeningSql,
  protectSql,
  revokeSql,
  rowSecuritySql,
  schemaUsageSql,
  unprotectSql,
} from '../../../ddl/statement-sql.js'
import { COMMANDS, type Command } from '../../../policy/security-state.js'
import type { Script } from '../../files/migration-file.js'
import { relationNamed } from '../../files/named-relations.js'
import type { Facts, FoundGrant, FoundPolicy, FoundRelation } from './read-facts.js'

/**
 * What a file's `down` cannot know, because it was generated without a database. Suppose the role could
 * already read `notes` before the migration. Then that grant has to be there after `down`.
 */
export interface Undo {
  /** Statements of `down` that are about something that `up` did not find. */
  readonly skip: readonly string[]
  /** Statements to run after `down`. */
  readonly restore: readonly string[]
}

/**
 * Each of these starts from what the catalog held on either side of `up`. To learn whether `down` takes or
 * gives back a thing, it writes the statement that would, and looks for it among the relation's own.
 */
type Amend = (before: FoundRelation, after: FoundRelation, down: readonly string[]) => Partial<Undo>

const flags: Amend = (before, after, down) => {
  const afterDown = (sql: typeof forceSql, now: boolean): boolean =>
    down.includes(sql(before, true)) ||
    (now && !down.includes(sql(before, false)) && !down.includes(unprotectSql(before)))
  // A table that left the registry kept both flags, and `down` sets them as the registry had them.
  const enters = (forced: boolean): boolean => down.includes(protectSql(before, forced))
  const enabled = enters(true) || enters(false) || afterDown(rowSecuritySql, after.enabled)
  const forced = enters(true) || (!enters(false) && afterDown(forceSql, after.forced))
  return {
    restore: [
      ...(enabled === before.enabled ? [] : [rowSecuritySql(before, before.enabled)]),
      ...(forced === before.forced ? [] : [forceSql(before, before.forced)]),
    ],
  }
}

const invoker: Amend = (before, _, down) => {
  if (!down.includes(invokerSql(before, false)) || before.invoker === null) return {}
  return {
    restore: [`alter view ${sqlRelation(before)} set (security_invoker = ${quoteLiteral(before.invoker)})`],
  }
}

/** PostgreSQL follows a renamed column, table or role in the policies that use it. The file keeps the old name. */
function stillDescribes(sql: string, { comment, reads, roles }: FoundPolicy): boolean {
  const words = [...sqlTokens(sql)].map(({ text }) => text)
  const named = ([schema, name, column]: FoundPolicy['reads'][number]): boolean =>
    words.includes(name) &&
    words.includes(column ?? name) &&
    words.every((word, at) => word !== name || words[at - 1] !== '.' || words[at - 2] === schema)
  return comment === null && reads.every(named) && roles.every((role) => words.includes(role))
}

const policies: Amend = (before, after, down) => {
  const creations = new Set(
    down.filter((sql) => sql.startsWith('create policy "') || sql.startsWith('create policy U&')),
  )
  const restore: string[] = []
  for (const policy of before.policies) {
    if (after.policies.some(({ id }) => id === policy.id)) continue
    const written = [...creations].find((sql) => sql.startsWith(policyOpeningSql(before, policy.name)))
    if (written && stillDescribes(written, policy)) creations.delete(written)
    else restore.push(policy.creation, ...(policy.comment ? [policy.comment] : []))
  }
  return { skip: [...creations], restore }
}

const defaults: Amend = (before, _, down) => {
  const found = before.columns.filter((column) => column.default !== null)
  const [start = ''] = columnDefaultSql(before, '', null).split(' "" drop default')
  const setsFound = (sql: string): boolean =>
    found.some(({ name }) => sql.startsWith(`${start} ${sqlName(name)} set default`))
  return {
    skip: down.filter((sql) => sql.startsWith(start) && !sql.endsWith(' drop default') && !setsFound(sql)),
    restore: found
      .filter(({ name }) => down.includes(columnDefaultSql(before, name, null)))
      .map((column) => columnDefaultSql(before, column.name, column.default)),
  }
}

/** Every list of commands that a grant or a revoke can have. */
const COMMAND_LISTS = Array.from({ length: 2 ** COMMANDS.length }, (_, bits) =>
  COMMANDS.filter((_, at) => bits & (1 << at)),
)

const grants: Amend = (before, after, down) => {
  const does = (sql: typeof revokeSql, role: string, privilege: string): boolean =>
    COMMAND_LISTS.some(
      (list) => list.includes(privilege as Command) && down.includes(sql(before, role, list)),
    )
  const kept = new Set([...after.grants, ...after.sequenceGrants].map(({ sql }) => sql))
  const isLost = ({ role, plain, sql }: FoundGrant, privilege: string): boolean =>
    does(revokeSql, role, privilege) || !(kept.has(sql) || (plain && does(grantSql, role, privilege)))
  const lost = [
    ...before.grants.filter((grant) => isLost(grant, grant.privilege)),
    ...before.grants.filter(({ role }) =>
      down.includes(revokeObjectSql({ ...before, role, signature: null })),
    ),
    ...before.sequenceGrants.filter((grant) => grant.privilege === 'usage' && isLost(grant, 'insert')),
  ]
  return { restore: lost.map(({ sql }) => sql) }
}

function schemas(before: Facts, down: readonly string[]): Partial<Undo> {
  const usages = [...before.schemas].flatMap(([schema, found]) =>
    found.filter(({ privilege }) => privilege === 'usage').map((grant) => ({ schema, ...grant })),
  )
  const isMissing = (sql: string): boolean =>
    sql.startsWith('grant usage on schema "') &&
    ![...before.schemas.keys()].some((schema) =>
      sql.startsWith(`grant usage on schema ${sqlName(schema)} to `),
    )
  return {
    skip: down.filter(isMissing),
    restore: usages
      .filter(({ schema, role }) => down.includes(schemaUsageSql(schema, role, false)))
      .map(({ sql }) => sql),
  }
}

/** After `alter role … rename`, to create the old name again would stop the rename from being undone. */
function renamedRoles(before: Facts, { statements, roles }: Script): Partial<Undo> {
  const skip = roles
    .filter(({ name }) => !before.roles.has(name))
    .flatMap((role) => {
      const grantee = ` to ${sqlName(role.name)}`
      const inBlocks = [
        roleCreationSql(role.name),
        quoteLiteral(grantee),
        `reader text := ${quoteLiteral(role.name)}`,
      ]
      return statements.filter((sql) => sql.endsWith(grantee) || inBlocks.some((part) => sql.includes(part)))
    })
  return { skip }
}

/** `before` and `after` are what the database held on either side of `up`. */
export function planUndo(script: Script, before: Facts, after: Facts): Undo {
  const down = script.statements
  const byRelation = groupBy(down, (sql) => {
    const relation = relationNamed(sql)
    return relation ? quoteRelation(relation) : ''
  })
  const parts = [schemas(before, down), renamedRoles(before, script)]
  for (const [key, statements] of byRelation) {
    if (key !== '' && !before.relations.has(key) && !after.relations.has(key))
      parts.push({ skip: statements })
  }
  for (const [key, was] of before.relations) {
    const is = after.relations.get(key)
    if (!is) continue
    for (const amend of [flags, invoker, policies, defaults, grants])
      parts.push(amend(was, is, byRelation.get(key) ?? []))
  }
  return {
    skip: parts.flatMap(({ skip = [] }) => skip),
    restore: [...new Set(parts.flatMap(({ restore = [] }) => restore))],
  }
}

/** Restores grants and policies before the statements that drop a role if nothing uses it. */
export function applyUndo(down: readonly string[], { skip, restore }: Undo): string[] {
  const skipped = new Set(skip)
  const kept = down.filter((sql) => !skipped.has(sql))
  const drop = kept.findIndex(dropsRole)
  return kept.toSpliced(drop < 0 ? kept.length : drop, 0, ...restore)
}

/** A warning that lists where `down` departed from the file, if it did. */
export function describeUndo(migration: string, { skip, restore }: Undo): string[] {
  const list = (label: string, statements: readonly string[]): string[] =>
    statements.map((sql) => `  ${label} ${printable(sql.replace(/\s*\n\s*/g, ' '))};`)
  const lines = [...list('left out:', skip), ...list('also ran:', restore)]
  const title = `To restore what ${migration} had found in this database, going down differed from the file:`
  return lines.length > 0 ? [[title, ...lines].join('\n')] : []
}
