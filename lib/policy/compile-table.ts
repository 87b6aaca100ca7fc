import { checkFlag, checkKeys, type Report } from '../base/invalid-argument.js'
import { nameProblem } from '../base/sql-text.js'
import type { ContextField } from '../context/context-field.js'
import { readSettingSql } from './context-sql.js'
import type { Declaration } from './declarations.js'
import { expandPolicy } from './expand-policy.js'
import type { ExpressionCompiler } from './expression-compiler.js'
import { readCommands } from './option-checks.js'
import {
  COMMANDS,
  type ColumnDefault,
  type Command,
  compareText,
  type PolicyState,
  type RelationName,
  type TableState,
} from './security-state.js'
import { withSettingBypass } from './setting-bypass.js'
import { boundaryPolicy, openingPolicies, type TenantBoundary } from './tenant-boundary.js'

export interface TableCompilation {
  readonly compiler: ExpressionCompiler
  readonly fields: readonly ContextField[]
  readonly settingBypass: boolean
}

export interface CompiledTable {
  readonly state: Omit<TableState, 'grants'>
  /** What the registry's `role` may do with the table. */
  readonly privileges: readonly Command[]
  readonly boundaries: readonly TenantBoundary[]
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

/** Folds every call that was made for one table into its state. */
export function compileTable(
  table: RelationName,
  declarations: readonly Declaration[],
  { compiler, fields, settingBypass }: TableCompilation,
  report: Report,
): CompiledTable {
  const forces = new Set<boolean>()
  const declared: PolicyState[] = []
  const boundaries: TenantBoundary[] = []
  const defaults: ColumnDefault[] = []
  let shared: Command[] | undefined

  for (const declaration of declarations) {
    switch (declaration.call) {
      case 'table': {
        checkKeys(declaration.options, ['force'], report)
        checkFlag('force', declaration.options.force, report)
        if (declaration.options.force !== undefined) forces.add(declaration.options.force)
        break
      }
      case 'unprotected': {
        checkKeys(declaration.options, ['for'], report)
        const commands = [
          ...(shared ?? []),
          ...readCommands('for', declaration.options.for ?? 'select', report),
        ]
        shared = COMMANDS.filter((command) => commands.includes(command))
        break
      }
      case 'isolateBy': {
        const { options } = declaration
        checkKeys(options, ['allow', 'default', 'readOnce'], report)
        checkFlag('readOnce', options.readOnce, report)
        checkFlag('default', options.default, report)
        const allow = options.allow === 'none' ? [] : readCommands('allow', options.allow ?? 'all', report)
        const field = fields.find(({ name }) => name === declaration.field)
        const problem = nameProblem(declaration.column)
        if (problem) report(`isolateBy's column ${problem}`)
        else if (!field) report(`isolateBy names "${declaration.field}", which withContext does not declare`)
        else if (/jsonb|\[/.test(field.type))
          report(`isolateBy needs a scalar, and "${field.name}" is ${field.type}`)
        else {
          const column = compiler.column(declaration.relation, declaration.column)
          boundaries.push({ table, column, field, allow, readOnce: options.readOnce === true })
          // A default cannot hold a sub-select.
          if (options.default) defaults.push({ column, expression: readSettingSql(field) })
        }
        break
      }
      case 'columns':
        break
      case 'view':
        report('is declared both as a table and as a view')
        break
      default: {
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

  if (forces.size > 1) report('is declared with both `force: true` and `force: false`')
  if (shared) {
    if (declared.length + boundaries.length > 0 || forces.has(true)) {
      report('is unprotected(), so PostgreSQL would ignore its policies and `force`: drop one or the other')
    }
    const state = { ...table, enabled: false, forced: false, policies: [], defaults: [] }
    return { state, privileges: shared, boundaries: [] }
  }

  const open = COMMANDS.filter(
    (command) => boundaries.length > 0 && boundaries.every(({ allow }) => allow.includes(command)),
  )
  checkNotOpen(declared, open, report)
  const own = [...boundaries.map(boundaryPolicy), ...openingPolicies(open), ...declared]
  const policies = (settingBypass ? withSettingBypass(own) : own).sort((a, b) => compareText(a.name, b.name))
  checkNames(policies, report)
  defaults.sort((a, b) => compareText(a.column, b.column))
  return {
    state: { ...table, enabled: true, forced: !forces.has(false), policies, defaults },
    privileges: COMMANDS,
    boundaries,
  }
}
