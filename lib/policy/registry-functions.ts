import { displayRelation, nameProblem } from '../base/sql-text.js'
import { compileFunction } from './compile-function.js'
import type { DeclaredFunction } from './declarations.js'
import type { ExpressionCompiler } from './expression-compiler.js'
import type { RegistryRoles } from './registry-roles.js'
import { compareRelations, compareText, type FunctionState, type TableState } from './security-state.js'

/**
 * A policy runs its functions with the caller's rights, so every role that a policy names has to be able
 * to call them. Without a `role` the callers are not known. No policy that calls one applies to a reader.
 */
function callers({ role, roles, readers }: RegistryRoles, tables: readonly TableState[]): string[] {
  if (role === undefined) return ['public']
  const named = tables.flatMap(({ policies }) => policies.flatMap((policy) => policy.roles))
  return [...new Set([role, ...roles.map(({ name }) => name), ...named])]
    .filter((name) => name !== 'public' && !readers.includes(name))
    .sort(compareText)
}

/** The functions of `rls.function()` and those that memberships and references need. */
export function registryFunctions(
  declared: readonly DeclaredFunction[],
  generated: readonly Omit<FunctionState, 'roles'>[],
  {
    compiler,
    named,
    tables,
  }: { compiler: ExpressionCompiler; named: RegistryRoles; tables: readonly TableState[] },
  problems: string[],
): FunctionState[] {
  const own = declared.flatMap((routine) => {
    try {
      const name = compiler.relation(routine.name)
      const problem = nameProblem(name.name) ?? nameProblem(name.schema)
      if (problem) throw new Error(problem)
      return (
        compileFunction(name, routine, compiler, (found) =>
          problems.push(`${displayRelation(name)}(): ${found}`),
        ) ?? []
      )
    } catch (error) {
      problems.push(`the function name ${JSON.stringify(routine.name)} ${(error as Error).message}`)
      return []
    }
  })
  const roles = callers(named, tables)
  return [...own, ...generated].map((routine) => ({ ...routine, roles })).sort(compareRelations)
}
