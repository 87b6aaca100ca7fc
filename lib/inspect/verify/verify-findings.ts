import { groupBy } from '../../base/group-by.js'
import { sqlComment } from '../../base/sql-text.js'
import type { AttemptVerdict, SharedRows, TableVerdict, VerifyFinding } from './verification.js'
import { describeAttempts, type VerifiedTable } from './verify-table.js'

const ADVICE: readonly [RegExp, string][] = [
  [/does not exist|grant|can do nothing/, 'Run the migrations, and then `kysely-rls check`.'],
  [
    /cannot read every row/,
    'Name two tenants with --as, connect as a superuser, or give createRls() a bypass.',
  ],
  [/SQLSTATE/, 'Remove the cause and run again. --format json has the error of each attempt.'],
  [
    /context/,
    'Name contexts with --as name=JSON, each of which sees and may write rows that another does not.',
  ],
  [/no rows?|one tenant/, 'Add rows for two tenants, or run against a database that has them.'],
]

function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`
}

function leaks({ verdict: { table, attempts }, fixes }: VerifiedTable): VerifyFinding[] {
  const leaking = attempts.filter(({ verdict }) => verdict === 'leaks')
  const groups = groupBy(leaking, (attempt) => `${attempt.path}\0${fixes.get(attempt)}`)
  return [...groups.values()].map((group) => {
    const first = group[0] as AttemptVerdict
    const { path, reason, statement = '', script = '' } = first
    const message = `${table} leaks by ${describeAttempts(group)}: ${reason}.\n${script.replace(/^/gm, '  ')}`
    return {
      rule: 'leak',
      severity: 'error',
      object: path,
      table,
      message,
      fix: `${fixes.get(first)}`,
      statement,
      script,
    }
  })
}

function untested({ table, reason, attempts }: TableVerdict): VerifyFinding[] {
  if (reason === undefined) return []
  const error = attempts.find((attempt) => attempt.error !== undefined)?.error
  const message = `Untested: ${reason}.${error === undefined ? '' : `\nPostgreSQL said: ${error}`}`
  const fix = ADVICE.find(([pattern]) => pattern.test(reason))?.[1] ?? 'Cover it with a test of your own.'
  return [{ rule: 'untested', severity: 'warning', object: table, table, message, fix: sqlComment(fix) }]
}

function shared(table: string, { contexts, count, keys }: SharedRows): VerifyFinding {
  const listed = keys.map((key) => JSON.stringify(key)).join(', ') + (count > keys.length ? ', …' : '')
  const message = `${contexts.join(' and ')} both see ${plural(count, 'sampled row')}: ${listed}`
  const fix = sqlComment(
    'Nothing, if they are meant to share these rows. Otherwise narrow the select policies.',
  )
  return { rule: 'shared-rows', severity: 'info', object: table, table, message, fix }
}

export function findingsOf(verified: VerifiedTable): VerifyFinding[] {
  const { verdict } = verified
  return [
    ...leaks(verified),
    ...untested(verdict),
    ...verdict.shared.map((rows) => shared(verdict.table, rows)),
  ]
}

/** With no finding at all, a run that tested nothing would look like a pass. */
export function nothingToVerify(schema: string): VerifyFinding {
  const message = 'Untested: no table is protected.'
  const fix = sqlComment('Declare a table with rls.table(name).isolateBy(column, field), and migrate.')
  return { rule: 'untested', severity: 'warning', object: schema, table: '', message, fix }
}

export function summaryOf(tables: readonly TableVerdict[]): string {
  const [holds, leaks, untested] = ['holds', 'leaks', 'untested'].map(
    (verdict) => tables.filter((table) => table.verdict === verdict).length,
  )
  const made = tables.flatMap(({ attempts }) => attempts).filter(({ verdict }) => /holds|leaks/.test(verdict))
  const counts = `${holds} ${holds === 1 ? 'holds' : 'hold'}, ${leaks} ${leaks === 1 ? 'leaks' : 'leak'}, ${untested} untested`
  return `${plural(tables.length, 'table')}: ${counts} (${plural(made.length, 'attempt')}).`
}
