import { checkKeys, type Report } from '../base/invalid-argument.js'
import { nameProblem } from '../base/sql-text.js'
import type { Declaration } from './declarations.js'
import type { ExpressionCompiler } from './expression-compiler.js'
import { COLUMN_COMMANDS, type ColumnCommand, compareText, type GrantState } from './security-state.js'

/** Narrows the grant of the registry's `role` on one table by its `columns()` calls. */
export function limitToColumns(
  grants: readonly GrantState[],
  role: string | undefined,
  declarations: readonly Declaration[],
  compiler: ExpressionCompiler,
  report: Report,
): readonly GrantState[] {
  const calls = declarations.filter((declaration) => declaration.call === 'columns')
  if (calls.length === 0) return grants
  const about: Report = (problem) => report(`columns(): ${problem}`)
  const whole = grants.find((grant) => grant.role === role)
  if (!whole) {
    about('it narrows the grants of `role`, so give createRls() a `role`, without `grants: false`')
    return grants
  }

  const limits = new Map<ColumnCommand, string[]>()
  for (const { relation, options } of calls) {
    checkKeys(options, COLUMN_COMMANDS, about)
    for (const command of COLUMN_COMMANDS) {
      const given = options[command]
      if (given === undefined) continue
      const problem = Array.isArray(given) ? given.map(nameProblem).find(Boolean) : undefined
      if (!Array.isArray(given)) about(`\`${command}\` must be an array of columns`)
      else if (problem) about(`a column in \`${command}\` ${problem}`)
      else if (!whole.privileges.includes(command))
        about(`unprotected() does not share ${command}: add it to \`for\`, or leave it out here`)
      else {
        const names = [...new Set(given.map((column) => compiler.column(relation, column)))].sort(compareText)
        if ((limits.get(command) ?? names).join('\0') !== names.join('\0'))
          about(`\`${command}\` is given two different lists: keep one`)
        limits.set(command, names)
      }
    }
  }

  const listed = COLUMN_COMMANDS.flatMap((command) => {
    const names = limits.get(command) ?? []
    return names.length > 0 ? [[command, names] as const] : []
  })
  const narrowed: GrantState = {
    role: whole.role,
    privileges: whole.privileges.filter((command) => !limits.has(command as ColumnCommand)),
    ...(listed.length > 0 && { columns: Object.fromEntries(listed) }),
  }
  return grants.map((grant) => (grant === whole ? narrowed : grant))
}
