import type { Need, NeedCatalog } from '../analysis/access/need.js'
import { NeedFinder } from '../analysis/access/needs.js'
import { may } from '../analysis/access/privileges.js'
import type { Parser } from '../analysis/expression/parser.js'
import { groupBy } from '../base/group-by.js'
import { displayName, displayRelation, quoteRelation } from '../base/sql-text.js'
import type { CompiledRegistry } from '../policy/compile-registry.js'
import { COMMANDS, type Command } from '../policy/security-state.js'
import { type Drift, drift } from './drift.js'
import { describeLack } from './need-fix.js'

/** A need, and the statement that has it. */
interface StatementNeed {
  readonly need: Need
  readonly table: string
  readonly command: Command
  /** Whether every such statement of the app's role fails for it. */
  readonly fatal: boolean
}

const MAX_NAMED_TABLES = 5

/** The needs of every command that the registry's roles have, or are declared to have, on a declared relation. */
function statementNeeds(
  { state, role: appRole, bypassRole }: CompiledRegistry,
  catalog: NeedCatalog,
  parser: Parser,
): StatementNeed[] {
  const finder = new NeedFinder(catalog, parser)
  const live = new Map(catalog.relations.map((relation) => [quoteRelation(relation), relation]))
  const roles = [appRole, bypassRole].flatMap((name) => finder.graph.role(name ?? '')?.name ?? [])
  return [...state.tables, ...state.views].flatMap((declared) => {
    const relation = live.get(quoteRelation(declared))
    if (!relation) return []
    return roles.flatMap((role) =>
      COMMANDS.filter(
        (command) =>
          may(finder.graph.identity(role), relation, command) ||
          declared.grants.some(
            (grant) =>
              grant.role === role && (grant.privileges.includes(command) || command in (grant.columns ?? {})),
          ),
      ).flatMap((command) =>
        finder.unmet(role, relation, command).map((need) => ({
          need,
          table: displayRelation(relation),
          command,
          // Many apps never run a given command in a bypass.
          fatal: need.certain && role === appRole,
        })),
      ),
    )
  })
}

function describeStatements(needs: readonly StatementNeed[]): string {
  const tables = [...groupBy(needs, ({ table }) => table)].map(
    ([table, group]) => `${[...new Set(group.map(({ command }) => command))].join(', ')} on ${table}`,
  )
  const more = tables.length - MAX_NAMED_TABLES
  return tables.slice(0, MAX_NAMED_TABLES).join('; ') + (more > 0 ? `; and ${more} more` : '')
}

/**
 * What the declared tables depend on and a role lacks, with one finding for each lack. `known` are the other
 * findings: a grant that one of those asks for already is not reported again.
 */
export function needDrift(
  registry: CompiledRegistry,
  catalog: NeedCatalog,
  parser: Parser,
  known: readonly Drift[],
): Drift[] {
  const reported = new Set(
    known.flatMap(({ rule, object }) => (['grant-missing', 'policy-missing'].includes(rule) ? object : [])),
  )
  const described = statementNeeds(registry, catalog, parser).map((found) => ({
    ...found,
    lack: describeLack(found.need, catalog, registry.state),
  }))
  const groups = groupBy(described, ({ need, lack }) => JSON.stringify([need.kind, lack.object, lack.what]))
  return [...groups.values()].flatMap((all) => {
    const fatal = all.filter((found) => found.fatal)
    const shown = fatal.length > 0 ? fatal : all
    const { need, lack } = shown[0] as (typeof shown)[number]
    if (reported.has(lack.object)) return []
    const others = new Set(all.flatMap(({ need: { role } }) => (role === need.role ? [] : displayName(role))))
    const also = others.size > 0 ? `, and so does ${[...others].join(' and ')}` : ''
    const silent = need.kind === 'operators'
    const effect = silent
      ? "PostgreSQL then passes over the type's own operators, with no error: citext, for one, compares with regard to case."
      : `${fatal.length > 0 ? 'These fail' : 'These can fail'}: ${describeStatements(shown)}.`
    return drift(silent ? 'operators-hidden' : 'privilege-needed', {
      ...lack.fix,
      statements: [...new Set(all.flatMap((found) => found.lack.fix.statements ?? []))],
      severity: fatal.length > 0 ? 'error' : 'warning',
      object: lack.object,
      summary: `Role ${displayName(need.role)} lacks ${lack.what}${also}.\nNeeded by: ${need.path.join(' > ')}.\n${effect}`,
      declared: `needs ${lack.what}`,
      actual: null,
    })
  })
}
