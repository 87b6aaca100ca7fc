import { checkFlag, checkKeys, type Report } from '../base/invalid-argument.js'
import { nameProblem } from '../base/sql-text.js'
import type { BoundaryGraph } from './boundary-graph.js'
import { boundaryPolicies, openCommands } from './boundary-policies.js'
import { type CompiledMembership, membershipPolicies } from './compile-membership.js'
import type { Declaration } from './declarations.js'
import { expandPolicy } from './expand-policy.js'
import type { ExpressionCompiler } from './expression-compiler.js'
import { readCommands } from './option-checks.js'
import { type Reference, referencePolicy } from './references.js'
import {
  COMMANDS,
  type ColumnDefault,
  type Command,
  compareRelations,
  compareText,
  type PolicyState,
  type RelationName,
  type TableState,
} from './security-state.js'
import { withSettingBypass } from './setting-bypass.js'

export interface TableCompilation {
  readonly compiler: ExpressionCompiler
  readonly settingBypass: boolean
  readonly graph: BoundaryGraph
  readonly forced: boolean
  readonly defaults: readonly ColumnDefault[]
  readonly references: readonly Reference[]
  /** Set for the table of a membership. */
  readonly membership: CompiledMembership | undefined
}

export interface CompiledTable {
  readonly state: Omit<TableState, 'grants'>
  /** What the registry's `role` may do with the table. */
  readonly privileges: readonly Command[]
}

function checkNames(policies: readonly PolicyState[], report: Report): void {
  const seen = new Set<string>()
  for (const { name } of policies) {
    const problem = seen.has(name) ? 'is used twice: rename one' : nameProblem(name)
    if (problem) report(`the policy name "${name}" ${problem}`)
    seen.add(name)
  }
}

function checkNotOpen(policies: readonly PolicyState[], open: readonly Command[], report: Report): void {
  for (const { name, kind, command } of policies) {
    const idle = open.filter((opened) => command === 'all' || command === opened)
    if (kind === 'permissive' && idle.length > 0) {
      report(
        `permissive policy "${name}" would do nothing for ${idle.join(', ')}, which isolateBy opens to the whole tenant: narrow isolateBy's \`allow\` (such as { allow: 'none' }), or make the policy restrictive`,
      )
    }
  }
}

/** Whether the policies are to bind the table's owner. A membership's functions read its table as the owner. */
export function readForce(declarations: readonly Declaration[], report: Report): boolean {
  const forces = new Set<boolean>()
  for (const declaration of declarations) {
    if (declaration.call !== 'table') continue
    checkKeys(declaration.options, ['force'], report)
    checkFlag('force', declaration.options.force, report)
    if (declaration.options.force !== undefined) forces.add(declaration.options.force)
  }
  if (forces.size > 1) report('is declared with both `force: true` and `force: false`')
  if (!declarations.some(({ call }) => call === 'membership')) return !forces.has(false)
  if (forces.has(true))
    report(
      "is a membership's table, whose policies would recurse if they bound its owner: drop `force: true`",
    )
  return false
}

/** Folds every call that was made for one table into its state. */
export function compileTable(
  table: RelationName,
  declarations: readonly Declaration[],
  { compiler, settingBypass, graph, forced, defaults, references, membership }: TableCompilation,
  report: Report,
): CompiledTable {
  const declared: PolicyState[] = []
  let shared: Command[] | undefined

  for (const declaration of declarations) {
    switch (declaration.call) {
      case 'unprotected': {
        checkKeys(declaration.options, ['for'], report)
        const commands = [
          ...(shared ?? []),
          ...readCommands('for', declaration.options.for ?? 'select', report),
        ]
        shared = COMMANDS.filter((command) => commands.includes(command))
        break
      }
      case 'view':
        report('is declared both as a table and as a view')
        break
      case 'permissive':
      case 'restrictive': {
        const { call: kind, name, relation, options } = declaration
        const about: Report = (problem) => report(`policy "${name}": ${problem}`)
        if (typeof name !== 'string' || name === '') about('needs a name')
        else
          declared.push(
            ...expandPolicy({ name, kind }, options, (e) => compiler.expression(relation, e), about),
          )
      }
    }
  }

  const boundaries = graph.boundariesOf(table)
  if (shared) {
    const forces = declarations.some(
      (declaration) => declaration.call === 'table' && declaration.options.force === true,
    )
    if (declared.length + boundaries.length + references.length > 0 || forces) {
      report('is unprotected(), so PostgreSQL would ignore its policies and `force`: drop one or the other')
    }
    const state = { ...table, enabled: false, forced: false, policies: [], defaults: [] }
    return { state, privileges: shared }
  }

  checkNotOpen(declared, openCommands(boundaries), report)
  const own = [
    ...boundaryPolicies(boundaries, graph),
    ...(membership ? membershipPolicies(membership, declared) : []),
    ...references.map(referencePolicy),
    ...declared,
  ]
  const policies = (settingBypass ? withSettingBypass(own) : own).sort((a, b) => compareText(a.name, b.name))
  checkNames(policies, report)
  const parents = boundaries
    .filter((boundary) => 'parent' in boundary)
    .map(({ column, parent, key }) => ({ column, parent, key }))
    .sort((a, b) => compareText(a.column, b.column) || compareRelations(a.parent, b.parent))
  return {
    state: { ...table, enabled: true, forced, policies, defaults, ...(parents.length > 0 && { parents }) },
    privileges: COMMANDS,
  }
}
