import type { Report } from '../base/invalid-argument.js'
import { displayRelation, nameProblem, quoteRelation } from '../base/sql-text.js'
import type { ContextField } from '../context/context-field.js'
import { limitToColumns } from './column-grants.js'
import { compileTable } from './compile-table.js'
import type { Declaration, GrantOptions, RlsOptions } from './declarations.js'
import { everyRowProblems, withEveryRowPolicies } from './every-row-policies.js'
import { ExpressionCompiler } from './expression-compiler.js'
import { findRecursion } from './find-recursion.js'
import { findHiddenColumns } from './hidden-columns.js'
import { compileObjectGrants } from './object-grants.js'
import { checkRlsOptions } from './option-checks.js'
import { readerGrants, registryRoles } from './registry-roles.js'
import {
  COMMANDS,
  type Command,
  compareRelations,
  type GrantState,
  type RelationName,
  type SecurityState,
  type TableState,
  type ViewState,
} from './security-state.js'
import { showPlanner } from './show-planner.js'
import type { TenantBoundary } from './tenant-boundary.js'

/** A registry as plain data. */
export interface CompiledRegistry {
  readonly id: string | undefined
  readonly state: SecurityState
  /** The same state as the first release spelt it, with every context field in a sub-select. Locks and databases may still have it. */
  readonly earlierState: SecurityState
  readonly fields: readonly ContextField[]
  readonly boundaries: readonly TenantBoundary[]
  readonly role: string | undefined
  readonly bypassRole: string | undefined
  /** Whether `bypass.by` is `'policies'`. */
  readonly bypassByPolicies: boolean
  readonly readers: readonly string[]
  /** Whether `bypass` is `'setting'`. */
  readonly settingBypass: boolean
  /** False with `grants: false`. */
  readonly grants: boolean
  readonly defaultSchema: string
}

function groupByRelation(
  declarations: readonly Declaration[],
  compiler: ExpressionCompiler,
  problems: string[],
): { relation: RelationName; calls: Declaration[] }[] {
  const groups = new Map<string, { relation: RelationName; calls: Declaration[] }>()
  for (const declaration of declarations) {
    try {
      const relation = compiler.relation(declaration.relation)
      const problem = nameProblem(relation.name) ?? nameProblem(relation.schema)
      if (problem) throw new Error(problem)
      const group = groups.get(quoteRelation(relation)) ?? { relation, calls: [] }
      groups.set(quoteRelation(relation), group)
      group.calls.push(declaration)
    } catch (error) {
      problems.push(`the name ${JSON.stringify(declaration.relation)} ${(error as Error).message}`)
    }
  }
  return [...groups.values()].sort((a, b) => compareRelations(a.relation, b.relation))
}

/** The result is of use only if nothing was added to `problems`. */
export function compileRegistry(
  options: RlsOptions,
  fields: readonly ContextField[],
  declarations: readonly Declaration[],
  granted: readonly GrantOptions[],
  problems: string[],
): CompiledRegistry {
  checkRlsOptions(options, (problem) => problems.push(`createRls: ${problem}`))
  const { role, bypass, grants = true } = options
  const bypassRole = typeof bypass === 'object' ? bypass?.role : undefined
  const settingBypass = bypass === 'setting'
  const compiler = new ExpressionCompiler(
    options.schema,
    Array.isArray(options.plugins) ? options.plugins : [],
    fields,
  )
  const defaultSchema = compiler.relation('table').schema

  const named = registryRoles(options, (problem) => problems.push(`createRls: ${problem}`))
  const { roles, readers } = named
  const grant = (scoped: readonly Command[], bypassing: readonly Command[]): GrantState[] =>
    roles
      .filter(({ name }) => !readers.includes(name))
      .map(({ name }) => ({ role: name, privileges: name === bypassRole ? bypassing : scoped }))

  const declared: TableState[] = []
  const views: ViewState[] = []
  const boundaries: TenantBoundary[] = []
  for (const { relation, calls } of groupByRelation(declarations, compiler, problems)) {
    if (calls.every(({ call }) => call === 'view')) {
      views.push({ ...relation, grants: grant(['select'], ['select']) })
      continue
    }
    const report: Report = (problem) => problems.push(`${displayRelation(relation)}: ${problem}`)
    const table = compileTable(relation, calls, { compiler, fields, settingBypass }, report)
    declared.push({
      ...table.state,
      grants: limitToColumns(grant(table.privileges, COMMANDS), role, calls, compiler, report),
    })
    boundaries.push(...table.boundaries)
  }
  const tables = showPlanner(declared, { fields, boundaries, settingBypass })
  problems.push(...findRecursion(tables, defaultSchema))
  problems.push(...everyRowProblems(tables, named), ...findHiddenColumns(tables, role, defaultSchema))
  const objects = compileObjectGrants(granted, named, compiler, (problem) =>
    problems.push(`rls.grant: ${problem}`),
  )
  const access = { roles, ...readerGrants(named, [...tables, ...views]), ...(objects && { grants: objects }) }

  return {
    id: options.id,
    state: { ...access, tables: withEveryRowPolicies(tables, named), views },
    earlierState: { ...access, tables: withEveryRowPolicies(declared, named), views },
    fields,
    boundaries,
    role,
    bypassRole,
    bypassByPolicies: named.bypass !== undefined,
    readers,
    settingBypass,
    grants,
    defaultSchema,
  }
}
