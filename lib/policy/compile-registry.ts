import type { Report } from '../base/invalid-argument.js'
import { displayRelation, nameProblem, quoteRelation } from '../base/sql-text.js'
import type { ContextField } from '../context/context-field.js'
import type { MemberBoundary, ParentBoundary } from './boundary.js'
import { BoundaryGraph } from './boundary-graph.js'
import { findClosedParents } from './boundary-policies.js'
import { limitToColumns } from './column-grants.js'
import { type CompiledMembership, compileMembership, membershipFunctions } from './compile-membership.js'
import { compileTable, readForce } from './compile-table.js'
import type {
  Declaration,
  DeclaredFunction,
  DeclaredMembership,
  GrantOptions,
  RlsOptions,
} from './declarations.js'
import { everyRowProblems, withEveryRowPolicies } from './every-row-policies.js'
import { compilerFor, type ExpressionCompiler } from './expression-compiler.js'
import { findRecursion } from './find-recursion.js'
import { functionProblems } from './function-problems.js'
import { findHiddenColumns } from './hidden-columns.js'
import { compileObjectGrants } from './object-grants.js'
import { checkRlsOptions } from './option-checks.js'
import { readBoundaries } from './read-boundaries.js'
import { type Reference, readReferences, referenceFunctions, referenceProblems } from './references.js'
import { registryFunctions } from './registry-functions.js'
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
  /** Each `isolateBy` on a context field. */
  readonly boundaries: readonly TenantBoundary[]
  /** Each `isolateBy` on a membership. */
  readonly memberBoundaries: readonly MemberBoundary[]
  /** Each `isolateThrough`. */
  readonly parents: readonly ParentBoundary[]
  /** Each `references`. */
  readonly references: readonly Reference[]
  readonly memberships: readonly CompiledMembership[]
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

/** The calls that a registry has had. */
export interface Declared {
  readonly relations: Declaration[]
  readonly grants: GrantOptions[]
  readonly functions: DeclaredFunction[]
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
  declarations: Declared,
  problems: string[],
): CompiledRegistry {
  checkRlsOptions(options, (problem) => problems.push(`createRls: ${problem}`))
  const { role, bypass, grants = true } = options
  const bypassRole = typeof bypass === 'object' ? bypass?.role : undefined
  const settingBypass = bypass === 'setting'
  const compiler = compilerFor(options, fields)
  const defaultSchema = compiler.relation('table').schema

  const named = registryRoles(options, (problem) => problems.push(`createRls: ${problem}`))
  const { roles, readers } = named
  const grant = (scoped: readonly Command[], bypassing: readonly Command[]): GrantState[] =>
    roles
      .filter(({ name }) => !readers.includes(name))
      .map(({ name }) => ({ role: name, privileges: name === bypassRole ? bypassing : scoped }))

  const groups = groupByRelation(declarations.relations, compiler, problems).map((group) => {
    const report: Report = (problem) => problems.push(`${displayRelation(group.relation)}: ${problem}`)
    return { ...group, report, isView: group.calls.every(({ call }) => call === 'view') }
  })
  const views = groups
    .filter(({ isView }) => isView)
    .map(({ relation }): ViewState => ({ ...relation, grants: grant(['select'], ['select']) }))

  // A boundary may name a membership or a parent that sorts after its table, so each has a pass of its own.
  const byDeclaration = new Map<DeclaredMembership, CompiledMembership | undefined>()
  for (const { relation, calls, report } of groups) {
    for (const [at, call] of calls.filter((declaration) => declaration.call === 'membership').entries()) {
      if (role === undefined)
        report('membership() needs `role`, since its table does not bind its owner: give createRls() one')
      if (at > 0) report('membership() is called twice for this table: keep one, and share what it returns')
      byDeclaration.set(
        call,
        at > 0 ? undefined : compileMembership(relation, call, { compiler, fields }, report),
      )
    }
  }
  const memberships = [...byDeclaration.values()].filter((membership) => membership !== undefined)
  const bounded = groups
    .filter(({ isView }) => !isView)
    .map((group) => ({
      ...group,
      forced: readForce(group.calls, group.report),
      references: readReferences(group.relation, group.calls, compiler, group.report),
      ...readBoundaries(
        group.relation,
        group.calls,
        { compiler, fields, memberships: byDeclaration },
        group.report,
      ),
    }))
  const graph = new BoundaryGraph(bounded, problems)
  const declared = bounded.map(({ relation, calls, report, forced, defaults, references }): TableState => {
    const membership = memberships.find(({ table }) => table === relation)
    const table = compileTable(
      relation,
      calls,
      { compiler, settingBypass, graph, forced, defaults, references, membership },
      report,
    )
    return {
      ...table.state,
      grants: limitToColumns(grant(table.privileges, COMMANDS), role, calls, compiler, report),
    }
  })
  const everyBoundary = bounded.flatMap(({ relation }) => graph.boundariesOf(relation))
  const boundaries = everyBoundary.filter((boundary) => 'field' in boundary)
  const parents = everyBoundary.filter((boundary) => 'parent' in boundary)
  const references = bounded.flatMap((table) => table.references)
  // A parent that lost a boundary to another mistake only seems to be closed.
  if (problems.length === 0)
    problems.push(...findClosedParents(declared, parents), ...referenceProblems(references, declared, role))

  const tables = showPlanner(declared, { fields, boundaries, settingBypass })
  problems.push(...findRecursion(tables, defaultSchema))
  problems.push(...everyRowProblems(tables, named), ...findHiddenColumns(tables, role, defaultSchema))
  const objects = compileObjectGrants(declarations.grants, named, compiler, (problem) =>
    problems.push(`rls.grant: ${problem}`),
  )
  const functions = registryFunctions(
    declarations.functions,
    [...memberships.flatMap(membershipFunctions), ...referenceFunctions(references)],
    { compiler, named, tables },
    problems,
  )
  problems.push(...functionProblems(functions, tables, defaultSchema))
  const access = {
    roles,
    ...readerGrants(named, [...tables, ...views]),
    ...(objects && { grants: objects }),
    ...(functions.length > 0 && { functions }),
  }

  return {
    id: options.id,
    state: { ...access, tables: withEveryRowPolicies(tables, named), views },
    earlierState: { ...access, tables: withEveryRowPolicies(declared, named), views },
    fields,
    boundaries,
    memberBoundaries: everyBoundary.filter((boundary) => 'membership' in boundary),
    parents,
    references,
    memberships,
    role,
    bypassRole,
    bypassByPolicies: named.bypass !== undefined,
    readers,
    settingBypass,
    grants,
    defaultSchema,
  }
}
