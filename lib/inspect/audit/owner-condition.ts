import type { TableUse } from '../../analysis/database-model.js'
import { bindingsOf, rowColumns } from '../../analysis/expression/bindings.js'
import { partsOf } from '../../analysis/expression/expression.js'
import { moveCondition } from '../../analysis/expression/move-condition.js'
import { operands } from '../../analysis/expression/split-condition.js'
import { isOpenToAll, picksCallers, waysOf } from '../../analysis/expression/ways.js'
import type { Clause } from '../../analysis/guard.js'
import { quoteIdentifier, quoteRelation } from '../../base/sql-text.js'
import type { Relation } from '../../catalog/catalog.js'
import { callerColumn, type Owner, ownedParents } from './row-owner.js'
import type { Subject } from './subject.js'

// The conditions that fixes are made of. Each function gives undefined where it cannot be sure that its SQL
// admits a row's owner and nobody else, and the fix is then only advice.

const join = (parts: readonly string[], operator: string): string =>
  parts.length > 1 ? `(${parts.join(` ${operator} `)})` : (parts[0] ?? '')

/**
 * The parts of a printed condition that ask who the caller is, with no branch that another column opens.
 * `tenant = 0 or tenant = ctx` becomes `tenant = ctx`. It is empty if there are none.
 */
function callersOnly(subject: Subject, table: Relation, sql: string, column: string): string | undefined {
  const read = (text: string) => subject.reader.clause(table, text)
  for (const operator of ['or', 'and'] as const) {
    const parts = operands(sql, operator)
    if (parts.length === 1) continue
    const isOurs = (part: string): boolean => {
      const bound = bindingsOf(read(part)).map((binding) => binding.column)
      return operator === 'and' || bound.length === 0 || bound.includes(column)
    }
    const kept = parts.filter(isOurs).map((part) => callersOnly(subject, table, part, column))
    return kept.every((part) => part !== undefined) ? join(kept.filter(Boolean), operator) : undefined
  }
  if (!picksCallers(read(sql))) return ''
  // A function that holds the open branch cannot be taken apart.
  return waysOf(read(sql)).some(isOpenToAll) ? undefined : sql
}

/** The SQL by which a guard ties `column` to the caller. */
export function ownerCondition(
  subject: Subject,
  table: Relation,
  { column, guard }: Owner,
): string | undefined {
  const binds = ({ expression }: Clause): boolean =>
    bindingsOf(expression).some((binding) => binding.column === column)
  const fence = guard.restrictive.find(binds)
  const parts = (fence ? [fence] : guard.permissive.filter(binds)).map(({ text }) =>
    callersOnly(subject, table, text, column),
  )
  return (
    (parts.every((part) => part !== undefined) && join([...new Set(parts.filter(Boolean))], 'or')) ||
    undefined
  )
}

/** The condition that another table has on a column of the same name, or on the key that this one refers to. */
function borrowedCondition(
  subject: Subject,
  { table, identity }: TableUse,
  name: string,
): string | undefined {
  const type = table.columns.find((column) => column.name === name)?.type
  const key = table.foreignKeys.find(({ columns }) => columns.join() === name)
  const conditions = new Set<string>()
  for (const other of subject.catalog.relations.filter(
    (relation) => relation.enabled && relation !== table,
  )) {
    const column = key?.target === other.id ? (key.targetColumns[0] as string) : name
    if (!other.columns.some((candidate) => candidate.name === column && candidate.type === type)) continue
    const sql = ownerCondition(subject, other, {
      column,
      guard: subject.guard({ table: other, identity }, 'select'),
    })
    if (sql === undefined) continue
    const expression = subject.reader.clause(other, sql)
    const read = partsOf(expression).flatMap((part) => (part.kind === 'query' ? part.sources : []))
    if (rowColumns(expression).join() !== column || read.some(({ relation }) => relation === table)) continue
    conditions.add(moveCondition(sql, [other, column], [table, name]))
  }
  // Where tables differ, the shortest is the one that asks for no rank besides.
  return [...conditions].sort((a, b) => a.length - b.length)[0]
}

/** Holds where the caller sees the row's only parent, if nobody but its owners does. */
function parentCondition(subject: Subject, { table, identity }: TableUse): string | undefined {
  const [only, ...more] = ownedParents(subject, table)
  if (!only || more.length > 0 || only.key.target !== only.parent.id) return undefined
  const { key, parent } = only
  const ways = waysOf(subject.guard({ table: parent, identity }, 'select').whole)
  if (ways.length === 0 || ways.some(isOpenToAll) || !subject.graph.reaches(identity, parent))
    return undefined
  const pairs = key.columns.map(
    (column, place) =>
      `p.${quoteIdentifier(key.targetColumns[place] as string)} = ${quoteRelation(table)}.${quoteIdentifier(column)}`,
  )
  return `exists (select from ${quoteRelation(parent)} p where ${pairs.join(' and ')})`
}

/** A condition for a table that has none of its own: from its default, from a table like it, or from its parent. */
export function newCondition(subject: Subject, use: TableUse): string | undefined {
  const column = subject.tenantColumn(use.table)
  const borrowed = column === undefined ? undefined : borrowedCondition(subject, use, column)
  const filled = callerColumn(subject, use.table)
  return (
    borrowed ??
    (filled ? `${quoteIdentifier(filled.name)} = ${filled.default}` : parentCondition(subject, use))
  )
}
