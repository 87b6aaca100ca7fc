import { piecesOf } from '../../base/split-statements.js'
import { sqlComment } from '../../base/sql-text.js'
import type { Finding } from '../../check/finding.js'
import { lines } from './fix-sql.js'
import type { AuditFinding } from './rule.js'

const LINE_WIDTH = 100
/** The most statements that are printed for a warning about several objects. */
const MAX_STATEMENTS = 5

function wrap(names: readonly string[]): string[] {
  const rows: string[] = []
  for (const name of names) {
    const last = rows.at(-1)
    if (last !== undefined && last.length + name.length < LINE_WIDTH)
      rows[rows.length - 1] = `${last}, ${name}`
    else rows.push(name)
  }
  return rows
}

function shorten(fix: string): string {
  const pieces = piecesOf(fix)
  const left = pieces.length - MAX_STATEMENTS
  if (left <= 1) return fix
  return lines(...pieces.slice(0, MAX_STATEMENTS), sqlComment(`And ${left} more, which --verbose prints.`))
}

/** A finding as people read it: its message goes on with the objects that it affects, and with the path. */
export function describeFinding(finding: AuditFinding, { brief = false } = {}): Finding {
  const { rule, severity, object, message, fix, path, objects = [] } = finding
  const names = [...new Set(objects.map((member) => member.object))]
  const many = names.length > 1
  return {
    rule,
    severity,
    object: many ? `${object} and ${names.length - 1} more` : object,
    message: [
      message,
      ...(many ? wrap(names).map((row, place) => `${place === 0 ? 'On:' : '   '} ${row}`) : []),
      ...(path.length > 1 ? [`Path: ${path.join(' > ')}`] : []),
    ].join('\n'),
    fix: brief && severity !== 'error' && objects.length > 0 ? shorten(fix) : fix,
  }
}
