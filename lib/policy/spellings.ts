import { quoteRelation } from '../base/sql-text.js'
import { sqlTokens } from '../base/sql-tokens.js'
import { BYPASS_SETTING } from '../context/context-field.js'
import type { CompiledRegistry } from './compile-registry.js'
import { findRecursion } from './find-recursion.js'
import type { SecurityState, TableState } from './security-state.js'
import { tablesRead } from './tables-read.js'
import { BOUNDARY_PREFIX } from './tenant-boundary.js'

const CLAUSES = ['using', 'withCheck'] as const

const IN_SUB_SELECT = /\(select (nullif\(current_setting\('[^']+', true\), ''\)::\w+(\[\])?)\)(::\w+\[\])?/y

function withoutSubSelects(clause: string): string {
  let text = ''
  let copied = 0
  for (const { start } of sqlTokens(clause)) {
    IN_SUB_SELECT.lastIndex = start
    const [whole, read, array, cast = ''] = IN_SUB_SELECT.exec(clause) ?? []
    if (!whole || !read) continue
    // An array's sub-select comes with a cast to its own type.
    text += clause.slice(copied, start) + read + (array && read.endsWith(cast) ? '' : cast)
    copied = start + whole.length
  }
  return text + clause.slice(copied)
}

/** Whether two compiled clauses differ at most in which context fields stand in a sub-select. */
export function sameButForSpelling(a: string | null, b: string | null): boolean {
  return a === b || (a !== null && b !== null && withoutSubSelects(a) === withoutSubSelects(b))
}

/** A table of a lock, or of a live database. */
export type FoundTable = Pick<TableState, 'schema' | 'name' | 'policies'>

/** The registry's tables, with the earlier spelling of each clause for which `isEarlier` holds. */
function spelledAs(
  { state, earlierState }: CompiledRegistry,
  found: readonly FoundTable[],
  isEarlier: (found: string, spellings: { current: string; earlier: string }) => boolean,
): TableState[] {
  const foundPolicies = new Map(found.map((table) => [quoteRelation(table), table.policies]))
  const earlierPolicies = new Map(earlierState.tables.map((table) => [quoteRelation(table), table.policies]))
  return state.tables.map((table) => {
    const policies = table.policies.map((policy) => {
      const [there, before] = [foundPolicies, earlierPolicies].map((byTable) =>
        byTable.get(quoteRelation(table))?.find(({ name }) => name === policy.name),
      )
      const pick = (clause: (typeof CLAUSES)[number]): string | null => {
        const [text, current, earlier] = [there?.[clause], policy[clause], before?.[clause]]
        return text && current && earlier && isEarlier(text, { current, earlier }) ? earlier : current
      }
      return { ...policy, using: pick('using'), withCheck: pick('withCheck') }
    })
    return { ...table, policies }
  })
}

/**
 * The registry's state, in which each clause that the lock has in the earlier spelling keeps that spelling.
 * It equals the lock's state if only the release of kysely-rls has changed.
 */
export function spelledAsLocked(registry: CompiledRegistry, locked: SecurityState): SecurityState {
  const { state, defaultSchema } = registry
  const tables = spelledAs(registry, locked.tables, (text, { earlier }) => text === earlier)
  if (findRecursion(tables, defaultSchema).length === 0) return { ...state, tables }

  // PostgreSQL lets a write policy read its own table only if the select policies hold no sub-select.
  const readsTables = ({ policies }: TableState): boolean =>
    policies.some((policy) =>
      CLAUSES.some((clause) => tablesRead(policy[clause] ?? '', defaultSchema).tables.length > 0),
    )
  return {
    ...state,
    tables: state.tables.map((table, at) => (readsTables(table) ? table : (tables[at] ?? table))),
  }
}

/** It counts in our SQL and in the server's printed form alike. */
function subSelects(clause: string): number {
  return clause.match(/select \(?nullif\(current_setting\(/gi)?.length ?? 0
}

/**
 * The registry's state, in the spelling that each live clause seems to have. Both spellings mean the same,
 * so this only chooses which of them to compare with the database.
 */
export function spelledAsLive(registry: CompiledRegistry, live: readonly FoundTable[]): SecurityState {
  const tables = spelledAs(registry, live, (text, { earlier }) => subSelects(text) === subSelects(earlier))
  return { ...registry.state, tables }
}

/** The live tables that `generate --upgrade` would change. Without a registry, only a boundary can be told. */
export function outdatedTables(
  registry: CompiledRegistry | undefined,
  live: readonly FoundTable[],
): FoundTable[] {
  if (registry) {
    const today = registry.state.tables.map((table) => JSON.stringify(table))
    return spelledAsLive(registry, live).tables.filter((table, at) => JSON.stringify(table) !== today[at])
  }
  return live.filter(({ policies }) =>
    policies.some(
      ({ name, using }) =>
        name.startsWith(BOUNDARY_PREFIX) && using && subSelects(using) > 0 && !using.includes(BYPASS_SETTING),
    ),
  )
}
