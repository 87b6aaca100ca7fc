import { groupBy } from '../base/group-by.js'
import { doBlock, sqlName } from '../base/portable-sql.js'
import { policyCalls } from '../policy/calls-function.js'
import { generatedName } from '../policy/generated-name.js'
import type { FunctionState, SecurityState } from '../policy/security-state.js'
import type { FromRole, SqlSection } from './access-sections.js'
import { type FunctionDiff, others, sameDefinition } from './diff-functions.js'
import { createFunctionSql, executeSql, functionSql, newFunctionGrantsSql } from './function-sql.js'
import { createPolicySql, dropPolicySql } from './statement-sql.js'
import type { Direction } from './step-sql.js'

/** CREATE OR REPLACE cannot change the types of the arguments or the result. */
function isRetyped({ before, after }: FunctionDiff): boolean {
  return !!before && !!after && (before.signature !== after.signature || before.returns !== after.returns)
}

function setAside(routine: FunctionState): FunctionState {
  return { ...routine, name: generatedName('rls_old_', routine.name) }
}

/** On the way down, a table or a column may still have the name that an earlier table migration gave it. */
function restoreSql(routine: FunctionState, diffs: readonly FunctionDiff[]): string {
  const current = diffs.find(({ before }) => before?.lists && before.returns !== routine.returns)?.before
  if (!routine.lists || !current) return createFunctionSql(routine, true)
  return doBlock(`begin
${createFunctionSql(routine, true)};
exception when undefined_table or undefined_column or invalid_schema_name then
${createFunctionSql({ ...routine, returns: current.returns }, true)};
end`)
}

/** It has to precede the policies, which call the functions. */
export function createFunctionsSection(diffs: readonly FunctionDiff[], direction: Direction): SqlSection {
  const statements = diffs.flatMap((diff) => {
    const { before, after } = diff
    if (!after || (before && sameDefinition(before, after))) return []
    const retyped = before && isRetyped(diff)
    // Where a function of this name was written by hand, the migration fails, since `down` could not bring it back.
    const replace = direction === 'adopt' || (before !== undefined && !retyped)
    return [
      ...(retyped
        ? [`alter function ${functionSql(before)} rename to ${sqlName(setAside(before).name)}`]
        : []),
      direction === 'down' ? restoreSql(after, diffs) : createFunctionSql(after, replace),
    ]
  })
  const unchecked =
    direction === 'down' && statements.length > 0 && diffs.some(({ after }) => after && !after.lists)
  return {
    title: 'Functions',
    statements: unchecked
      ? ['set local check_function_bodies = off', ...statements, 'set local check_function_bodies to default']
      : statements,
  }
}

/** A policy holds on to the function that it was created with, so one that did not change is created again. */
function rebindPoliciesSql(
  retyped: readonly FunctionState[],
  before: SecurityState,
  after: SecurityState,
): string[] {
  if (retyped.length === 0) return []
  const earlier = new Set(
    before.tables.flatMap((table) => table.policies.map((policy) => createPolicySql(table, policy))),
  )
  return after.tables.flatMap((table) =>
    table.policies
      .filter(
        (policy) =>
          earlier.has(createPolicySql(table, policy)) &&
          retyped.some((routine) => policyCalls(policy, routine)),
      )
      .flatMap((policy) => [dropPolicySql(table, policy.name), createPolicySql(table, policy)]),
  )
}

function grantsSql(diffs: readonly FunctionDiff[], from: FromRole): string[] {
  const changes = diffs.flatMap((diff) => {
    const had = isRetyped(diff) ? undefined : diff.before?.roles
    return diff.after ? { routine: diff.after, had } : []
  })
  return [...groupBy(changes, ({ routine, had }) => JSON.stringify([routine.roles, had])).values()].flatMap(
    (group) => {
      const routines = group.map(({ routine }) => routine)
      const [had, roles] = [group[0]?.had, routines[0]?.roles ?? []]
      if (!had) return newFunctionGrantsSql(routines, roles)
      const [lost, gained] = [others(had, roles), others(roles, had)]
      return [
        ...lost.flatMap((role) => from(role, [executeSql(routines, [role], false)])),
        ...(gained.length > 0 ? [executeSql(routines, gained, true)] : []),
      ]
    },
  )
}

/** It has to follow the policies and the roles, and to precede the dropping of roles. */
export function finishFunctionsSections(
  diffs: readonly FunctionDiff[],
  states: { readonly before: SecurityState; readonly after: SecurityState },
  direction: Direction,
  from: FromRole,
): SqlSection[] {
  const retyped = diffs.filter(isRetyped).flatMap(({ before }) => before ?? [])
  const dropped = [
    ...retyped.map(setAside),
    ...diffs.flatMap(({ before, after }) => (after ? [] : (before ?? []))),
  ]
  const listers = diffs.flatMap(({ before, after }) =>
    after?.lists && !(before && sameDefinition(before, after)) ? after : [],
  )
  return [
    {
      title: 'Policies that call a function whose types changed',
      statements: rebindPoliciesSql(retyped, states.before, states.after),
    },
    {
      title: 'Functions that are no longer used',
      statements:
        dropped.length > 0 ? [`drop function if exists ${dropped.map(functionSql).join(', ')}`] : [],
    },
    { title: 'Who may call the functions', statements: grantsSql(diffs, from) },
    {
      title: 'PostgreSQL checks the query of a PL/pgSQL function only when it runs.',
      statements:
        direction !== 'down' && listers.length > 0
          ? [`select from ${listers.map(functionSql).join(', ')}`]
          : [],
    },
  ]
}
