import { groupBy } from '../../base/group-by.js'
import { matchesObject } from '../../base/matches-object.js'
import { sqlComment } from '../../base/sql-text.js'
import type { VerifyIgnore } from '../../project/verify-config.js'
import { describeAttempts, type VerifiedTable } from './conclude.js'
import { ATTEMPT_MARK } from './script.js'
import type { IgnoredVerifyFinding, SharedRows, VerifyFinding } from './verification.js'
import type { Tried } from './verify-path.js'

const ACCEPT = 'If that is intended, accept it under `verify.ignore` in the config, with a reason.'
const ADVICE: readonly [RegExp, string][] = [
  [/does not exist|no \w+ grant|can do nothing/, 'Run the migrations, and then `kysely-rls check`.'],
  [
    /no row could be made.*SQLSTATE (2[23]|P0)/,
    'Give values that the table takes under `verify.values` in the config.',
  ],
  [/no row could be made.*SQLSTATE 42501/, "Connect as the tables' owner, or give createRls() a bypass."],
  [/SQLSTATE/, 'Remove the cause and run again. --format json has the error of each attempt.'],
  [
    /context/,
    'Name contexts with --as name=JSON, each of which sees and may write rows that another does not.',
  ],
  [/no rows?\b|one tenant/, 'Add rows for two tenants, or run against a database that has them.'],
]

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`
}

/** The rows that a script makes would bury the attempt. */
function shortened(script: string): string {
  const at = script.lastIndexOf(`\n${ATTEMPT_MARK}\n`)
  if (at < 0) return script
  return `begin;\n-- Rows are made here: --format json has the whole script.${script.slice(at + ATTEMPT_MARK.length + 1)}`
}

function leaks(table: string, attempts: readonly Tried[]): VerifyFinding[] {
  return [...groupBy(attempts, ({ path, fix }) => `${path}\0${fix}`).values()].map((group) => {
    const { path, reason, statement = '', script = '', fix } = group[0] as Tried
    const message = `${table} leaks by ${describeAttempts(group)}: ${reason}.\n${shortened(script).replace(/^/gm, '  ')}`
    return {
      rule: 'leak',
      severity: 'error',
      object: path,
      table,
      message,
      fix: fix ?? sqlComment(ACCEPT),
      statement,
      script,
    }
  })
}

function opened(table: string, attempts: readonly Tried[]): VerifyFinding[] {
  return [...groupBy(attempts, ({ note }) => note).keys()].map((note = '') => {
    const message = `${note.charAt(0).toUpperCase()}${note.slice(1)}.`
    return {
      rule: 'shared-rows',
      severity: 'warning',
      object: table,
      table,
      message,
      fix: sqlComment(`Narrow the policy. ${ACCEPT}`),
    }
  })
}

function untested({ verdict: { table, reason }, tried, error }: VerifiedTable): VerifyFinding[] {
  const open = tried.filter(({ verdict }) => verdict === 'untested')
  // A policy that may be meant to share rows has a finding of its own.
  if (reason === undefined || (open.length > 0 && open.every((attempt) => attempt.reason === attempt.note)))
    return []
  const said = error ?? open.find((attempt) => attempt.error !== undefined)?.error
  const message = `Untested: ${reason}.${said === undefined ? '' : `\nPostgreSQL said: ${said}`}`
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

/** A table's findings, and those that an ignore has set aside. It adds the ignores that did so to `used`. */
export function findingsOf(
  verified: VerifiedTable,
  ignores: readonly VerifyIgnore[],
  used: Set<VerifyIgnore>,
): (VerifyFinding | IgnoredVerifyFinding)[] {
  const { table } = verified.verdict
  const byAttempt = [...groupBy(verified.tried, ({ ignore }) => ignore)].flatMap(([ignore, attempts]) => {
    const leaking = attempts.filter(({ script }) => script !== undefined)
    const findings = [
      ...leaks(table, leaking),
      ...opened(
        table,
        attempts.filter(({ note }) => note !== undefined),
      ),
    ]
    if (!ignore) return findings
    used.add(ignore)
    return findings.map((finding) => ({ ...finding, reason: ignore.reason }))
  })
  const others = [...untested(verified), ...verified.verdict.shared.map((rows) => shared(table, rows))].map(
    (finding) => {
      const ignore = ignores.find(
        (one) => one.rule === finding.rule && one.detail === undefined && matchesObject(one.object, table),
      )
      if (ignore) used.add(ignore)
      return ignore ? { ...finding, reason: ignore.reason } : finding
    },
  )
  return [...byAttempt, ...others]
}

/** Left in place, an ignore would hide the fault if it came back. */
export function unusedIgnore({ rule, object }: VerifyIgnore): VerifyFinding {
  const message = `The ignore of ${rule} matches no finding, and would hide a new one.`
  return {
    rule: 'unused-ignore',
    severity: 'info',
    object,
    table: '',
    message,
    fix: sqlComment('Remove it, or correct its object.'),
  }
}

/** With no finding at all, a run that tested nothing would look like a pass. */
export function nothingToVerify(schema: string): VerifyFinding {
  const message = 'Untested: no table is protected.'
  const fix = sqlComment('Declare a table with rls.table(name).isolateBy(column, field), and migrate.')
  return { rule: 'untested', severity: 'warning', object: schema, table: '', message, fix }
}
