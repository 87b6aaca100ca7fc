import { sqlComment } from '../base/sql-text.js'
import { transactionScript } from '../ddl/lock-timeout.js'
import type { Finding } from './finding.js'

/**
 * The fixes of `check`'s findings as one transaction, so that no table is ever open. What no SQL can mend
 * is there as a comment.
 */
export function repairSql(findings: readonly Finding[]): string {
  if (findings.length === 0) return '-- The database matches the registry.\n'
  const steps = findings.map(
    ({ object, message, fix }) => `${sqlComment(`${object}: ${message.split('\n', 1)[0]}`)}\n${fix}`,
  )
  return `${transactionScript(steps)}\n`
}
