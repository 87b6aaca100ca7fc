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

export const BYPASS_SQL: string = `(select current_setting('${BYPASS_SETTING}', true) = 'true')`
