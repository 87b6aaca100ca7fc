import { readableCondition } from '../../analysis/expression/readable-condition.js'
import { groupBy } from '../../base/group-by.js'
import { displayName, displayNames, displayRelation } from '../../base/sql-text.js'
import { type BareRelation, type Catalog, describeKind } from '../../catalog/catalog.js'
import type { Finding } from '../../check/finding.js'
import type { CompiledRegistry } from '../../policy/compile-registry.js'
import {
  COMMANDS,
  type Command,
  compareText,
  type PolicyState,
  type RelationName,
} from '../../policy/security-state.js'
import type { AccessMatrix } from '../testing/access-matrix.js'
import type { Access } from '../testing/table-access.js'
import type { AttemptVerdict, TableVerdict } from '../verify/verification.js'

/** A verdict without its statements, keys and error messages, which quote rows. */
export interface Isolation extends Pick<TableVerdict, 'verdict' | 'reason' | 'sampled'> {
  readonly attempts: readonly Pick<
    AttemptVerdict,
    'attempt' | 'path' | 'via' | 'constraint' | 'verdict' | 'reason'
  >[]
  readonly shared: readonly { readonly contexts: readonly string[]; readonly count: number }[]
}

export interface ReportTable {
  readonly name: string
  /** What guards it, in a few words. */
  readonly protection: string
  readonly facts: readonly string[]
  readonly policies: readonly PolicyState[]
  /** In the order of the contexts. */
  readonly access: readonly (Readonly<Record<Command, Access>> | undefined)[]
  readonly isolation: Isolation | undefined
}

/** An audit finding that was ignored or baselined. A reviewer needs to know of these too. */
export interface SetAside extends Pick<Finding, 'rule' | 'object'> {
  readonly reason: string
}

/** All that the page is made from. It holds no row data, so the page can hold none. */
export interface ReportData {
  readonly title: string
  readonly facts: readonly (readonly [label: string, value: string])[]
  readonly contexts: readonly string[]
  readonly tables: readonly ReportTable[]
  readonly drift: readonly Finding[]
  readonly audit: readonly Finding[]
  readonly setAside: readonly SetAside[]
  /** False if verify was left out. */
  readonly verified: boolean
}

function withoutRows({ verdict, reason, sampled, attempts, shared }: TableVerdict): Isolation {
  return {
    verdict,
    reason,
    sampled,
    attempts: attempts.map(({ attempt, path, via, constraint, verdict, reason }) => ({
      attempt,
      path,
      via,
      constraint,
      verdict,
      reason,
    })),
    shared: shared.map(({ contexts, count }) => ({ contexts, count })),
  }
}

/** Who besides the owner has any of the four commands, and on which columns if not on all. */
function describeGrants({ grants, owner }: BareRelation): string[] {
  return [
    ...groupBy(
      grants.filter(({ role }) => role !== owner),
      ({ role }) => role,
    ),
  ]
    .sort(([a], [b]) => compareText(a, b))
    .flatMap(([role, held]) => {
      const commands = COMMANDS.flatMap((command) => {
        const columns = held.filter(({ privilege }) => privilege === command).map(({ column }) => column)
        if (columns.length === 0) return []
        return columns.every((column) => column !== undefined)
          ? `${command} (${displayNames(columns)})`
          : command
      })
      return commands.length > 0 ? `${displayName(role)} may ${commands.join(', ')}` : []
    })
}

/** How the registry says whose a table's rows are. Empty if it has no boundary. */
function describeBoundaries(
  { boundaries, memberBoundaries, parents }: CompiledRegistry,
  name: string,
): string {
  const isOurs = ({ table }: { table: RelationName }): boolean => displayRelation(table) === name
  const [byField, byMembers, through] = [
    boundaries.filter(isOurs),
    memberBoundaries.filter(isOurs),
    parents.filter(isOurs),
  ]
  const tenants = [
    ...byField
      .filter(({ column }) => !byMembers.some((other) => other.column === column))
      .map(({ column }) => displayName(column)),
    ...byMembers.map(
      ({ column, membership }) => `${displayName(column)} by ${displayName(membership.table.name)}`,
    ),
    ...through.map(({ parent }) => `through ${displayName(parent.name)}`),
  ]
  const shares =
    [...byField, ...byMembers].some(({ alsoVisible }) => alsoVisible !== undefined) ||
    through.some(({ shared }) => shared)
  return tenants.length > 0 ? `tenant: ${tenants.join(', ')}${shares ? '; some shared' : ''}` : ''
}

export function reportTables(
  registry: CompiledRegistry,
  catalog: Catalog<'policies'>,
  matrix: AccessMatrix,
  verdicts: readonly TableVerdict[],
): ReportTable[] {
  const live = new Map(
    catalog.relations.filter(({ view }) => !view).map((table) => [displayRelation(table), table]),
  )
  const declared = new Map(registry.state.tables.map((table) => [displayRelation(table), table]))
  const verdictOf = new Map(verdicts.map((verdict) => [verdict.table, verdict]))
  const lines = Object.values(matrix)
  const names = new Set([...declared.keys(), ...Object.keys(lines[0] ?? {}), ...verdictOf.keys()])
  const readable = (sql: string | null): string | null => sql && readableCondition(sql, registry)

  return [...names].sort(compareText).map((name) => {
    const table = live.get(name)
    const verdict = verdictOf.get(name)
    const guard = describeBoundaries(registry, name) || (table?.policies.length ? 'policies' : 'denies all')
    const open = declared.get(name)?.enabled === false ? 'shared' : 'RLS off'
    return {
      name,
      protection: table ? (table.enabled ? guard : open) : 'missing',
      facts: table
        ? [
            table.enabled ? `RLS on, ${table.forced ? 'forced' : 'not forced'}` : 'RLS off',
            `owned by ${displayName(table.owner)}`,
            ...(describeKind(table) === 'table' ? [] : [describeKind(table)]),
            ...(declared.has(name) ? [] : ['not in the registry']),
            ...describeGrants(table),
          ]
        : ['declared, but not in the database'],
      policies: (table?.policies ?? []).map((policy) => ({
        ...policy,
        using: readable(policy.using),
        withCheck: readable(policy.withCheck),
      })),
      access: lines.map((line) => line[name]),
      isolation: verdict && withoutRows(verdict),
    }
  })
}
