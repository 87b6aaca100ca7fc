import { bindingsOf } from '../../../analysis/expression/bindings.js'
import { columnsNamed } from '../../../analysis/expression/columns-used.js'
import { mentionsOf } from '../../../analysis/expression/mentions.js'
import { isSurrogate, isUniqueAlone, keyColumns, SECRET_NAME, withFirstKey } from '../../../analysis/keys.js'
import { canChoose, owningPaths, tenantBindings, writesOf } from '../../../analysis/tenancy.js'
import {
  displayName,
  displayNames,
  displayRelation,
  quoteIdentifier,
  quoteNames,
  quoteRelation,
  sqlComment,
} from '../../../base/sql-text.js'
import { stringLiteral } from '../../../base/typescript-text.js'
import type { Index, Relation } from '../../../catalog/catalog.js'
import { lines } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'
import type { Access, Subject } from '../subject.js'

/** The columns that hold a tenant's own values, unless something in the key keeps tenants apart. */
function meaningfulColumns(subject: Subject, access: Access, index: Index): string[] {
  const { table } = access
  const parts = index.columns.includes(null) ? [...index.expressions, index.predicate] : []
  const named = columnsNamed(table, mentionsOf(subject.parser, parts))
  const columns = table.columns.filter(
    (column) => index.columns.includes(column.name) || named.includes(column),
  )
  const bound = bindingsOf(subject.guard(access, 'select').whole).map(({ column }) => column)
  const scoped = owningPaths(subject, access, 1).flatMap(({ keys: [key] }) => key.columns)
  const separates =
    columns.some(isSurrogate) ||
    columns.some(
      ({ name, type }) =>
        type === 'uuid' ||
        name === 'id' ||
        // A secret has to be unique across tenants, and cannot be guessed.
        SECRET_NAME.test(name) ||
        bound.includes(name) ||
        scoped.includes(name),
    )
  return separates ? [] : columns.map(({ name }) => name)
}

function widen(subject: Subject, table: Relation, index: Index, tenant: string): string {
  const { name, role, columns, nullsEqual } = index
  const referenced = subject.catalog.relations.some(({ foreignKeys }) =>
    foreignKeys.some(
      (key) => key.target === table.id && key.targetColumns.every((column) => columns.includes(column)),
    ),
  )
  if (referenced || role === 'exclusion') {
    return sqlComment(
      `Add ${displayName(tenant)} to ${displayName(name)}${referenced ? ', and to the foreign keys that use it' : ''}.`,
    )
  }
  const caution = sqlComment(
    'The values will be unique only within a tenant, and an `on conflict` that names the old columns will fail.',
  )
  if (role === 'unique index') {
    return lines(
      caution,
      `drop index ${quoteRelation({ schema: table.schema, name })};`,
      `${withFirstKey(index, quoteIdentifier(tenant))};`,
    )
  }
  const kind = role === 'primary key' ? role : nullsEqual ? 'unique nulls not distinct' : 'unique'
  const keys = quoteNames([tenant, ...keyColumns(index)])
  return lines(
    caution,
    `alter table ${quoteRelation(table)} drop constraint ${quoteIdentifier(name)}, add constraint ${quoteIdentifier(name)} ${kind} (${keys});`,
  )
}

/** No schema shows how a value is looked up, and widening such a key would let two tenants hold one code. */
function unlessLookedUp(table: Relation, { name, role }: Index): string {
  if (role === 'exclusion') return ''
  const entry = `{ rule: 'cross-tenant-unique-key', object: ${stringLiteral(displayRelation(table))}, detail: ${stringLiteral(name)}, reason: 'Looked up with no tenant' }`
  return lines(
    sqlComment(
      "A value that is looked up with no tenant, such as an invitation's code, must stay unique everywhere.",
    ),
    // A joined fix has the line above only once, so this one has to stand by itself.
    sqlComment(
      `If ${displayName(name)} holds such a value, keep it, and add to audit.ignore in the config: ${entry}`,
    ),
  )
}

export const crossTenantUniqueKey: Rule = {
  name: 'cross-tenant-unique-key',
  severity: 'warning',
  summary: "A unique key reveals another tenant's values.",
  *judge(subject) {
    for (const access of subject.filtered) {
      const { table } = access
      // In a table of users each tenant is one row, so a key such as the email address has to span tenants.
      const tenant = tenantBindings(subject, access).find(({ column }) => !isUniqueAlone(table, column))
      if (!tenant) continue
      for (const index of table.indexes.filter(({ role }) => role !== 'plain')) {
        const columns = meaningfulColumns(subject, access, index)
        if (
          !writesOf(subject, access).some((command) =>
            columns.some((column) => canChoose(access, command, column)),
          )
        )
          continue
        yield {
          ...at(access, table),
          detail: index.name,
          message: `${displayName(index.name)} spans all tenants, so a failed write tells ${displayName(access.actor.role)} which values of ${displayNames(columns)} another tenant has.`,
          cause: {
            key: tenant.column,
            message: `Unique keys of these tables leave out ${displayName(tenant.column)}, so a failed write tells ${displayName(access.actor.role)} which values another tenant has.`,
          },
          fix: lines(unlessLookedUp(table, index), widen(subject, table, index, tenant.column)),
        }
      }
    }
  },
}
