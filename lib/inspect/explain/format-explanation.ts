import { displayName, displayNames } from '../../base/sql-text.js'
import type { ConditionVerdict, Explanation, PolicyCheck, PolicyVerdict } from './explanation.js'
import { hasPermissive } from './required-checks.js'

const EFFECTS: Record<Explanation['effect'], string> = {
  success: '',
  'no-rows': ' PostgreSQL skips the row, with no error.',
  error: ' PostgreSQL raises an error.',
}

const clip = (text: string, most: number): string => (text.length > most ? `${text.slice(0, most)}…` : text)
const mark = ({ verdict }: ConditionVerdict): string => (verdict === null ? 'NULL' : `${verdict}`).padEnd(7)

function policyLines(policy: PolicyVerdict): string[] {
  const { name, kind, clause, expression, verdict, parts, unset, error } = policy
  const heading = `  ${mark(policy)}${kind} ${displayName(name)}, ${clause}:`
  if (verdict === true) return [`${heading} ${expression}`]
  const details = [
    ...parts.map((part, at) => `${mark(part)}${at > 0 ? 'AND ' : ''}${part.expression}`),
    ...(unset.length > 0 ? [`unset: ${unset.join(', ')}`] : []),
    ...(error ? [`${error.code}: ${error.message}`] : []),
  ]
  return [
    parts.length > 0 ? heading : `${heading} ${expression}`,
    ...details.map((line) => `         ${line}`),
  ]
}

function checkLines({
  command,
  row,
  because,
  passed,
  values,
  policies,
  forOtherRoles,
}: PolicyCheck): string[] {
  const cells = Object.entries(values).map(
    ([column, text]) => `${displayName(column)} = ${text === null ? 'NULL' : `'${clip(text, 60)}'`}`,
  )
  const others = forOtherRoles.length > 0 ? ` (for other roles: ${displayNames(forOtherRoles)})` : ''
  return [
    '',
    `${passed ? 'Passed' : 'Failed'}: ${command} policies on the ${row} row${because ? `, because ${because}` : ''}`,
    ...(cells.length > 0 ? [`  row    ${cells.join(', ')}`] : []),
    ...(hasPermissive(policies) ? [] : [`  none   no permissive policy applies${others}`]),
    ...policies.flatMap(policyLines),
  ]
}

/** An explanation as plain text, with no colour and no final newline. */
export function formatExplanation(explanation: Explanation): string {
  const {
    verdict,
    command,
    table,
    role,
    summary,
    effect,
    reason,
    statement,
    missingGrants,
    checks,
    unset,
    notes,
  } = explanation
  const remarks = [
    ...missingGrants.map(({ fix }) => `To grant it: ${fix};`),
    ...(verdict === 'refused' && unset.length > 0 ? [`Unset in the context: ${unset.join(', ')}`] : []),
    ...notes.map((note) => `Note: ${note}`),
  ]
  return (
    [
      `${verdict.toUpperCase()}: ${command} on ${table} as ${displayName(role)}`,
      `${summary}${reason === 'error' ? '' : EFFECTS[effect]}`,
      `  ${clip(statement, 400)}`,
      ...checks.flatMap(checkLines),
      ...(remarks.length > 0 ? ['', ...remarks] : []),
    ]
      // A row's text must not forge a line of the answer, or drive the terminal.
      .map((line) =>
        line.replace(
          /\p{Cc}/gu,
          (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`,
        ),
      )
      .join('\n')
  )
}
