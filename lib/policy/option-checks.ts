import { checkFlag, checkKeys, type Report } from '../base/invalid-argument.js'
import { nameProblem } from '../base/sql-text.js'
import type { ContextField } from '../context/context-field.js'
import type { RlsOptions } from './declarations.js'
import { COMMANDS, type Command } from './security-state.js'

/** The commands that an option names, in the order of `COMMANDS`. */
export function readCommands(name: string, value: unknown, report: Report): Command[] {
  if (value === 'all') return [...COMMANDS]
  const given: unknown[] = Array.isArray(value) ? value : [value]
  const commands = COMMANDS.filter((command) => given.includes(command))
  if (commands.length === 0 || commands.length !== given.length) {
    report(`\`${name}\` must be all, or one or more of ${COMMANDS.join(', ')}, each named once`)
  }
  return commands
}

/** The field that `option` names, if a column can be compared with it. */
export function readScalarField(
  option: string,
  name: unknown,
  fields: readonly ContextField[],
  report: Report,
): ContextField | undefined {
  const field = fields.find((candidate) => candidate.name === name)
  if (!field) report(`${option} names "${String(name)}", which withContext does not declare`)
  else if (/jsonb|\[/.test(field.type))
    report(`${option} needs a scalar, and "${field.name}" is ${field.type}`)
  else return field
  return undefined
}

/** Why no statement can be made to run as this role, if none can. */
export function roleProblem(role: unknown): string | undefined {
  const problem = nameProblem(role)
  if (problem) return problem
  if (role === 'none') return 'is "none", which PostgreSQL takes for the login role'
  if (role === 'public' || (role as string).startsWith('pg_')) return 'is a name that PostgreSQL reserves'
  return undefined
}

/** An empty id is most likely an unset variable, and would join registries that have nothing in common. */
export function idProblem(id: unknown): string | undefined {
  if (id === undefined || (typeof id === 'string' && id.trim() !== '')) return undefined
  return "must be a string that is not blank and that no other registry has, such as 'my-app'"
}

export function checkRlsOptions(options: RlsOptions, report: Report): void {
  const { role, bypass, schema, plugins } = options
  const check = (name: string, problem: string | undefined): void => {
    if (problem) report(`\`${name}\` ${problem}`)
  }
  checkKeys(options, ['id', 'role', 'bypass', 'readers', 'grants', 'schema', 'plugins'], report)
  check('id', idProblem(options.id))
  checkFlag('grants', options.grants, report)
  if (role !== undefined) check('role', roleProblem(role))
  if (schema !== undefined) check('schema', nameProblem(schema))
  if (plugins !== undefined && !Array.isArray(plugins)) check('plugins', 'must be an array')
  if (bypass === undefined || bypass === 'setting') return
  if (typeof bypass !== 'object' || bypass === null)
    check('bypass', "must be { role }, { role, by: 'policies' } or 'setting'")
  else if (bypass.role === role)
    check('bypass.role', 'must differ from `role`, or every statement would bypass')
  else check('bypass.role', roleProblem(bypass.role))
}
