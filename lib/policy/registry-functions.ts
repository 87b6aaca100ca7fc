import { displayRelation, nameProblem } from '../base/sql-text.js'
import { callsFunction } from './calls-function.js'
import { compileFunction } from './compile-function.js'
import type { DeclaredFunction } from './declarations.js'
import type { ExpressionCompiler } from './expression-compiler.js'
import type { RegistryRoles } from './registry-roles.js'
import {
  compareRelations,
  compareText,
  type FunctionState,
  type PolicyState,
  type TableState,
} from './security-state.js'

type Routine = Omit<FunctionState, 'roles'>

/** The functions that a policy runs with its caller's rights: its own calls, and those of any that is no definer. */
function calledByPolicies(routines: readonly Routine[], policies: readonly PolicyState[]): Set<Routine> {
  const clauses = [...new Set(policies.flatMap(({ using, withCheck }) => [using ?? '', withCheck ?? '']))]
  const called = new Set(routines.filter((routine) => clauses.some((text) => callsFunction(text, routine))))
  for (const { definer, body } of called)
    for (const callee of definer ? [] : routines) if (callsFunction(body, callee)) called.add(callee)
  return called
}

/**
 * The registry's own roles may call every function. Any other role that a policy names gets only those that
 * its policies call, since a definer may write. Without a `role` the callers are not known.
 */
function withCallers(
  routines: readonly Routine[],
  { role, roles, readers }: RegistryRoles,
  tables: readonly TableState[],
): FunctionState[] {
  if (role === undefined) return routines.map((routine) => ({ ...routine, roles: ['public'] }))
  const policies = tables.flatMap((table) => table.policies)
  const own = [role, ...roles.map(({ name }) => name)]
  const others = [...new Set(policies.flatMap((policy) => policy.roles))]
    .filter((name) => name !== 'public' && !own.includes(name))
    .map((name) => {
      const applying = policies.filter(({ roles }) => roles.includes(name) || roles.includes('public'))
      return { name, calls: calledByPolicies(routines, applying) }
    })
  return routines.map((routine) => {
    const needing = others.filter(({ calls }) => calls.has(routine)).map(({ name }) => name)
    const callers = [...new Set([...own, ...needing])].filter((name) => !readers.includes(name))
    return { ...routine, roles: callers.sort(compareText) }
  })
}

/** The functions of `rls.function()` and those that memberships and references need. */
export function registryFunctions(
  declared: readonly DeclaredFunction[],
  generated: readonly Routine[],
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
  return withCallers([...own, ...generated], named, tables).sort(compareRelations)
}
