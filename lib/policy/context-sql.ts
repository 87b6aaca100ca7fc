import { type OperationNodeSource, RawNode } from 'kysely'
import { quoteLiteral } from '../base/sql-text.js'
import { BYPASS_SETTING, type ContextField } from '../context/context-field.js'

/** A setting that was once local reads as `''` afterwards, which no cast takes. */
export function readSettingSql({ setting, type }: Pick<ContextField, 'setting' | 'type'>): string {
  return `nullif(current_setting(${quoteLiteral(`${setting}`)}, true), '')::${type}`
}

/**
 * The sub-select has the setting read once for the statement, not once for each row. Without the outer
 * cast, `= any((select …))` would be parsed as a subquery. `showPlanner` takes it off index conditions.
 */
export function contextFieldSql(field: Pick<ContextField, 'setting' | 'type'>): string {
  return `(select ${readSettingSql(field)})${field.type.endsWith('[]') ? `::${field.type}` : ''}`
}

/** Whether an expression is a member of `ctx`, and so the same for every row. */
export function isContextField(expression: OperationNodeSource): boolean {
  const node = expression.toOperationNode()
  const [text = '', ...more] = RawNode.is(node) ? node.sqlFragments : []
  return (
    more.length === 0 &&
    /^\(select nullif\(current_setting\('[^']+', true\), ''\)::[\w[\]]+\)(::\w+\[\])?$/.test(text)
  )
}

export const BYPASS_SQL: string = `(select current_setting('${BYPASS_SETTING}', true) = 'true')`
