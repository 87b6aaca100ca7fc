import { quoteLiteral, quoteRelation } from '../base/sql-text.js'
import type { RelationName } from '../policy/security-state.js'
import { asTable, type RelationDiff, type Step } from './diff-states.js'
import {
  columnDefaultSql,
  createPolicySql,
  dropPolicySql,
  forceSql,
  grantSql,
  invokerSql,
  oidSql,
  onlyIf,
  protectSql,
  revokeSql,
  rowSecuritySql,
  unprotectSql,
} from './statement-sql.js'

/** `adopt` goes up on a database that may have the policies already. */
export type Direction = 'up' | 'down' | 'adopt'

/** An unprotected relation may be a view or another user's table, where ALTER TABLE would fail. */
function shareSql(table: RelationName): string {
  const oid = `${quoteLiteral(quoteRelation(table))}::regclass`
  return onlyIf(
    `(select relrowsecurity or relforcerowsecurity from pg_class where oid = ${oid})`,
    unprotectSql(table),
  )
}

/** On the way up, a table migration may have dropped or renamed what the registry no longer names. */
export function stepSql(step: Step, { relation, after }: RelationDiff, direction: Direction): string[] {
  const down = direction === 'down'
  switch (step.kind) {
    case 'enter':
      if (step.as === 'view') return [invokerSql(relation, true)]
      if (step.as === 'unprotected') return down ? [] : [shareSql(relation)]
      return [protectSql(relation, asTable(after)?.forced ?? true)]
    case 'leave':
      if (!down || step.as === 'unprotected') return []
      if (step.as === 'view') return [invokerSql(relation, false)]
      return [unprotectSql(relation)]
    case 'row-security':
      return [rowSecuritySql(relation, step.on)]
    case 'force':
      return [forceSql(relation, step.on)]
    case 'policy': {
      // ALTER POLICY cannot remove a clause, or change the command or the kind.
      const replaced = step.before ?? (direction === 'adopt' ? step.after : undefined)
      return [
        ...(replaced ? [dropPolicySql(relation, replaced.name)] : []),
        ...(step.after ? [createPolicySql(relation, step.after)] : []),
      ]
    }
    case 'default': {
      const statement = columnDefaultSql(relation, step.column, step.expression)
      if (down || step.expression !== null) return [statement]
      const column = `attrelid = ${oidSql(relation)} and attname = ${quoteLiteral(step.column)}`
      return [onlyIf(`exists (select from pg_attribute where ${column})`, statement)]
    }
    case 'grant':
      return [grantSql(relation, step.role, step.privileges, step.columns)]
    case 'revoke': {
      const statement = revokeSql(relation, step.role, step.privileges)
      return [down || after ? statement : onlyIf(`${oidSql(relation)} is not null`, statement)]
    }
  }
}
