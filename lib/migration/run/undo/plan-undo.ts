import { sqlRelation } from '../../../base/portable-sql.js'
import { quoteLiteral, quoteRelation } from '../../../base/sql-text.js'
import { sqlTokens } from '../../../base/sql-tokens.js'
import { columnDefaultSql, forceSql, invokerSql, rowSecuritySql } from '../../../ddl/statement-sql.js'
import type { Facts, FoundPolicy, FoundRelation } from './read-facts.js'
import type { StatementShape } from './statement-shape.js'

/**
 * Corrections to a file's `down`, which was generated without a database. Suppose the role could already
 * read `notes` before the migration. Then `down` has to leave that grant in place.
 */
export interface Undo {
  /** Statements of `down` to leave out. */
  readonly skip: readonly string[]
  /** Statements to run after `down`. */
  readonly restore: readonly string[]
}

interface Plan {
  readonly skip: string[]
  readonly restore: string[]
}

type Amend = (
  plan: Plan,
  down: readonly StatementShape[],
  before: FoundRelation,
  after: FoundRelation,
) => void

const matching = (down: readonly StatementShape[], pattern: RegExp): StatementShape[] =>
  down.filter(({ template }) => pattern.test(template))

const amendFlags: Amend = ({ restore }, down, before, after) => {
  const result = (on: string, off: string, otherwise: boolean): boolean => {
    const last = matching(down, new RegExp(`^alter table \\? \\. \\? (${on}|${off}) row level security$`)).at(
      -1,
    )
    return last ? !last.template.includes(off) : otherwise
  }
  if (result('enable', 'disable', after.enabled) !== before.enabled)
    restore.push(rowSecuritySql(before, before.enabled))
  if (result('force', 'no force', after.forced) !== before.forced)
    restore.push(forceSql(before, before.forced))

  const option = matching(down, /^alter view \? \. \? (re)?set \( security_invoker/).at(-1)
  if (!option || before.invoker === (option.template.includes('reset') ? null : 'true')) return
  restore.push(
    before.invoker === null
      ? invokerSql(before, false)
      : `alter view ${sqlRelation(before)} set (security_invoker = ${quoteLiteral(before.invoker)})`,
  )
}

/** When a column is renamed PostgreSQL updates the policies that read it, but the file keeps the old name. */
function stillDescribes({ sql }: StatementShape, { comment, reads }: FoundPolicy): boolean {
  const words = [...sqlTokens(sql)].map(({ text }) => text)
  const named = ([schema, name, column]: FoundPolicy['reads'][number]): boolean =>
    words.includes(name) &&
    words.includes(column ?? name) &&
    words.every((word, at) => word !== name || words[at - 1] !== '.' || words[at - 2] === schema)
  return comment === null && reads.every(named)
}

const amendPolicies: Amend = ({ skip, restore }, down, before, after) => {
  const kept = new Set(after.policies.map(({ id }) => id))
  const dropped = new Map(
    before.policies.filter(({ id }) => !kept.has(id)).map((policy) => [policy.name, policy]),
  )
  for (const statement of matching(down, /^create policy \? on /)) {
    const policy = dropped.get(statement.names[0] as string)
    if (policy && stillDescribes(statement, policy)) dropped.delete(policy.name)
    else skip.push(statement.sql)
  }
  for (const { creation, comment } of dropped.values()) restore.push(creation, ...(comment ? [comment] : []))
}

const amendDefaults: Amend = ({ skip, restore }, down, before) => {
  for (const { sql, template, names } of matching(
    down,
    /^alter table only \? \. \? alter column \? (set|drop) default/,
  )) {
    const column = before.columns.find(({ name }) => name === names[2])
    if (template.endsWith('drop default')) {
      if (column?.default) restore.push(columnDefaultSql(before, column.name, column.default))
    } else if (!column?.default) skip.push(sql)
  }
}

const amendGrants: Amend = ({ restore }, down, before, after) => {
  const revokes = matching(down, /^revoke [a-z ,]+ on \? \. \? from \?$/)
  const revoked = (role: string, privilege: string): boolean =>
    revokes.some(({ template, names }) => names[2] === role && template.split(' ').includes(privilege))
  const kept = new Set(after.grants.map(({ sql }) => sql))
  const lost = [
    ...before.grants.filter(
      ({ role, privilege, plain, sql }) => revoked(role, privilege) || !(plain || kept.has(sql)),
    ),
    ...before.sequenceGrants.filter(
      ({ role, privilege }) => privilege === 'usage' && revoked(role, 'insert'),
    ),
  ]
  restore.push(...lost.map(({ sql }) => sql))
}

function amendSchema({ skip, restore }: Plan, { sql, template, names }: StatementShape, before: Facts): void {
  const [schema = '', role] = names
  const usage = before.schemas
    .get(schema)
    ?.find((grant) => grant.role === role && grant.privilege === 'usage')
  if (template.startsWith('grant') && !usage) skip.push(sql)
  if (template.startsWith('revoke') && usage) restore.push(usage.sql)
}

/** `before` and `after` are what the database held on either side of `up`. */
export function planUndo(down: readonly StatementShape[], before: Facts, after: Facts): Undo {
  const plan: Plan = { skip: [], restore: [] }
  const byRelation = new Map([...before.relations.keys()].map((key): [string, StatementShape[]] => [key, []]))
  for (const statement of down) {
    const key = statement.relation && quoteRelation(statement.relation)
    if (key && byRelation.has(key)) byRelation.get(key)?.push(statement)
    else if (key && !after.relations.has(key)) plan.skip.push(statement.sql)
    else if (/^(grant|revoke) usage on schema \? (to|from) \?$/.test(statement.template)) {
      amendSchema(plan, statement, before)
    }
  }
  for (const [key, statements] of byRelation) {
    const [was, is] = [before.relations.get(key), after.relations.get(key)]
    if (!was || !is) continue
    for (const amend of [amendFlags, amendPolicies, amendDefaults, amendGrants])
      amend(plan, statements, was, is)
  }
  return { skip: plan.skip, restore: [...new Set(plan.restore)] }
}

/** Restores grants and policies before the statements that drop a role if nothing uses it. */
export function applyUndo(down: readonly StatementShape[], { skip, restore }: Undo): string[] {
  const skipped = new Set(skip)
  const kept = down.filter(({ sql }) => !skipped.has(sql))
  const dropsRoles = kept.findIndex(({ template }) => template.includes("'drop role %I'"))
  return kept.map(({ sql }) => sql).toSpliced(dropsRoles < 0 ? kept.length : dropsRoles, 0, ...restore)
}
