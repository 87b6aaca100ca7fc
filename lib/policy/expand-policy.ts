import { checkKeys, type Report } from '../base/invalid-argument.js'
import { nameProblem } from '../base/sql-text.js'
import type { DeclaredExpression, DeclaredPolicy } from './declarations.js'
import { readCommands } from './option-checks.js'
import { compareText, type PolicyState } from './security-state.js'

function readRoles(to: DeclaredPolicy['to'], report: Report): string[] {
  const given = to === undefined ? ['public'] : [to].flat()
  if (given.length === 0) report('`to` is empty: name a role, or leave it out for every role')
  for (const role of given) {
    const problem = nameProblem(role)
    if (problem) report(`a role in \`to\` ${problem}`)
  }
  // PostgreSQL drops the other roles of a list that holds PUBLIC.
  if (given.includes('public') || given.includes('PUBLIC')) return ['public']
  return [...new Set(given)].sort(compareText)
}

/** The SQL of the option `key`, or null if it was left out. After a problem it is `false`. */
export function compileClause(
  key: string,
  expression: DeclaredExpression | undefined,
  compile: (expression: DeclaredExpression) => string,
  report: Report,
): string | null {
  if (expression === undefined) return null
  try {
    return compile(expression)
  } catch (error) {
    const { name, message } = error instanceof Error ? error : { name: '', message: '' }
    report(
      `\`${key}\`${name === 'Error' ? ` ${message}` : name === 'RlsError' ? `: ${message}` : ` threw ${error}`}`,
    )
    return 'false'
  }
}

/** The PostgreSQL policies that one declared policy stands for: one for each command of a list. */
export function expandPolicy(
  { name, kind }: Pick<PolicyState, 'name' | 'kind'>,
  declared: DeclaredPolicy,
  compile: (expression: DeclaredExpression) => string,
  report: Report,
): PolicyState[] {
  checkKeys(declared, ['for', 'to', 'using', 'withCheck'], report)
  const using = compileClause('using', declared.using, compile, report)
  const withCheck = compileClause('withCheck', declared.withCheck, compile, report)
  const roles = readRoles(declared.to, report)
  const listed = Array.isArray(declared.for)
  const commands: PolicyState['command'][] =
    (declared.for ?? 'all') === 'all' ? ['all'] : readCommands('for', declared.for, report)

  const policies = commands.map((command) => ({
    name: listed ? `${name}_${command}` : name,
    kind,
    command,
    roles,
    using: command === 'insert' ? null : using,
    withCheck:
      command === 'select' || command === 'delete'
        ? null
        : command === 'insert'
          ? (withCheck ?? using)
          : withCheck,
  }))

  if (using === null && withCheck === null) {
    report('has no clause: give it `using`, `withCheck` or both')
  } else if (policies.length > 0) {
    const names = commands.join(' and ')
    if (withCheck !== null && policies.every((policy) => policy.withCheck === null)) {
      report(`${names} takes no \`withCheck\`: use \`using\``)
    } else if (using !== null && names === 'insert' && (!listed || withCheck !== null)) {
      report('insert takes no `using`: use `withCheck`')
    } else {
      for (const { command } of policies.filter((policy) => (policy.using ?? policy.withCheck) === null)) {
        report(`${command} takes no \`withCheck\`, so it has no clause: add \`using\``)
      }
    }
  }
  return policies
}
