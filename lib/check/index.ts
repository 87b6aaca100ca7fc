export { type CheckOptions, check } from './check.js'
export type { Drift, DriftRule } from './drift.js'
export { repairSql } from './repair-sql.js'
