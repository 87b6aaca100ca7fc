import type { Kinds } from '../../analysis/kinds/kinds.js'
import {
  checkKeys,
  invalidArgument,
  isRecord,
  type Report,
  refuseProblems,
} from '../../base/invalid-argument.js'
import type { RlsErrorCode } from '../../base/rls-error.js'
import { displayRelation } from '../../base/sql-text.js'
import type { RelationName } from '../../policy/security-state.js'
import type { RowValues, VerifyConfig } from '../../project/verify-config.js'
import type { Presets } from '../../sandbox/rows/workshop.js'
import { valueText } from '../explain/value-text.js'

const RULES = ['leak', 'shared-rows', 'untested']

function checkIgnore(ignore: unknown, report: Report): void {
  if (!isRecord(ignore)) {
    report('must be { rule, object, reason }')
    return
  }
  checkKeys(ignore, ['rule', 'object', 'detail', 'reason'], report)
  const isText = (key: string): boolean => typeof ignore[key] === 'string' && ignore[key].trim() !== ''
  if (!RULES.includes(ignore.rule as string)) report(`\`rule\` must be one of ${RULES.join(', ')}`)
  if (!isText('object')) report('needs an `object`, as the finding prints it')
  if (!isText('reason')) report('needs a `reason`')
  if (ignore.detail !== undefined && !isText('detail'))
    report('`detail` must name an attempt or a foreign key')
}

/** Throws with every problem. */
export function checkVerifySettings(
  { ignore = [], values = {} }: VerifyConfig,
  source: string,
  code: RlsErrorCode,
): void {
  const problems: string[] = []
  if (!Array.isArray(ignore)) problems.push('`ignore` must be a list of { rule, object, reason }')
  else
    for (const [at, one] of ignore.entries())
      checkIgnore(one, (problem) => problems.push(`ignore ${at + 1}: ${problem}`))
  if (!isRecord(values) || !Object.values(values).every(isRecord)) {
    problems.push("`values` must give columns by table, as in { invoices: { currency: 'EUR' } }")
  }
  refuseProblems(code, source, problems)
}

/** A loaded config's settings, checked, as options for `verify`. */
export function verifySettingsOf({
  verify = {},
  file,
}: {
  readonly verify?: unknown
  readonly file: string
}): VerifyConfig {
  const source = `\`verify\` in ${file}`
  const problems: string[] = []
  if (isRecord(verify)) checkKeys(verify, ['ignore', 'values'], (problem) => problems.push(problem))
  else problems.push('must be an object')
  refuseProblems('RLS_CONFIG_INVALID', source, problems)
  checkVerifySettings(verify as VerifyConfig, source, 'RLS_CONFIG_INVALID')
  return verify as VerifyConfig
}

export function answersTo(table: RelationName, given: string, defaultSchema: string): boolean {
  return (
    [displayRelation(table), `${table.schema}.${table.name}`].includes(given) ||
    (table.schema === defaultSchema && table.name === given)
  )
}

/** Throws for a table or a column that does not exist, since a misspelt name would do nothing. */
export function presetsOf({ model }: Kinds, values: RowValues, defaultSchema: string): Presets {
  const given = Object.entries(values).flatMap(([name, columns]) => {
    const table = model.catalog.relations.find((candidate) => answersTo(candidate, name, defaultSchema))
    if (!table)
      throw invalidArgument(
        `\`values\` names ${JSON.stringify(name)}, which is no table: use its name in PostgreSQL.`,
      )
    return Object.entries(columns).map(([key, value]) => {
      const column = table.columns.find((candidate) => candidate.name === key)
      if (column) return { table, column, value }
      throw invalidArgument(
        `\`values\` names the column ${JSON.stringify(key)}, which ${displayRelation(table)} does not have.`,
      )
    })
  })
  return (table) =>
    new Map(
      given
        .filter((preset) => preset.table === table && preset.value !== undefined)
        .map(({ column, value }) => [
          column.name,
          valueText(column, typeof value === 'function' ? value() : value),
        ]),
    )
}
