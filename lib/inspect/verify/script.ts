import { quoteIdentifier, quoteLiteral, quoteRelation } from '../../base/sql-text.js'
import type { Caller } from '../../sandbox/caller.js'
import { UNFORCED_SETUP, unforcedSql } from '../../sandbox/unforced.js'
import { type AttackStatement, CURSOR, type OwnedRow } from './attack.js'
import { rowSql } from './row.js'

/** A statement, and who runs it. */
export interface Line {
  readonly caller: Caller
  readonly sql: string
}

/** The comment that ends the part of a script which makes rows. */
export const ATTEMPT_MARK = '-- The attempt'

export function openCursor({ owner: { source }, row }: OwnedRow): Line[] {
  const { caller, table } = source
  const declare = `declare ${CURSOR} cursor for select from ${quoteRelation(table)} where ${rowSql(row)}`
  return [
    { caller, sql: caller.unforced ? unforcedSql(declare) : declare },
    { caller, sql: `move next in ${CURSOR}` },
  ]
}

function written({ caller, sql }: Line): Line {
  return { caller, sql: caller.unforced ? unforcedSql(`${sql} returning ''`) : sql }
}

export function removal({ owner: { source }, row }: OwnedRow): Line {
  return written({
    caller: source.caller,
    sql: `delete from ${quoteRelation(source.table)} where ${rowSql(row)}`,
  })
}

function becomeSql({ role, settings }: Caller, before?: Caller): string[] {
  const names = Object.keys({ ...before?.settings, ...settings })
  const calls = names
    .filter((name) => (settings[name] || '') !== (before?.settings[name] || ''))
    .map((name) => `set_config(${quoteLiteral(name)}, ${quoteLiteral(settings[name] ?? '')}, true)`)
  return [
    ...(role === before?.role
      ? []
      : [`set local role ${role === undefined ? 'none' : quoteIdentifier(role)}`]),
    ...(calls.length > 0 ? [`select ${calls.join(', ')}`] : []),
  ]
}

/** What verify does for a statement, to paste into psql. `steps` make the rows that it needs. */
export function scriptOf(
  caller: Caller,
  { sql, cursor, removes }: AttackStatement,
  steps: readonly Line[] = [],
): string {
  const setup = [...steps.map(written), ...(removes ? [removal(removes)] : [])]
  const lines = [...setup, ...(cursor ? openCursor(cursor) : []), { caller, sql }]
  const texts = lines.flatMap((line, at) => {
    const marked = at > 0 && at === setup.length
    // The attempt names its whole context, so that it can be read without what comes before.
    const before = lines[at - 1]?.caller
    const blank = marked &&
      before && {
        ...before,
        settings: Object.fromEntries(Object.entries(before.settings).map(([name]) => [name, '\0'])),
      }
    return [
      ...(marked ? [ATTEMPT_MARK] : []),
      ...[...becomeSql(line.caller, blank || before), line.sql].map((text) => `${text};`),
    ]
  })
  const install = lines.some((line) => line.caller.unforced) ? UNFORCED_SETUP.map((text) => `${text};`) : []
  return ['begin;', ...install, ...texts, 'rollback;'].join('\n')
}
