import type { BareRelation } from '../../catalog/catalog.js'
import type { CatalogIndex } from '../../catalog/catalog-index.js'
import type { CompiledRegistry } from '../../policy/compile-registry.js'
import type { Command } from '../../policy/security-state.js'
import type { TenantBoundary } from '../../policy/tenant-boundary.js'
import type { VerifyIgnore } from '../../project/verify-config.js'
import type { Caller } from '../../sandbox/caller.js'
import type { Inspection } from '../../sandbox/inspection.js'
import type { AppRelation, AppRoles } from './app-relation.js'
import type { Maker, Unmade } from './made/subject.js'

/** The name of any context that the user did not name. */
export const UNNAMED = 'one tenant'

export interface Context {
  readonly name: string
  readonly caller: Caller
  /** Made up from the data, not named by the user. */
  readonly guessed?: true
  /** Whether an earlier guess has the same ranks and flags, and differs only in whose context it is. */
  readonly repeats?: boolean
}

/** What stays the same for a whole run. */
export interface VerifyRun extends Omit<Inspection, 'sandbox'> {
  readonly index: CatalogIndex<BareRelation>
  readonly roles: AppRoles
  readonly boundaries: readonly TenantBoundary[]
  readonly anonymous: Context
  readonly named: readonly Context[]
  /** The commands that migrations grant on the table, so that it is a fault if one is missing. */
  readonly grants: readonly Command[]
  readonly samplePages: number
  readonly registry: CompiledRegistry
  readonly maker: Maker | Unmade
  readonly ignores: readonly VerifyIgnore[]
}

/** The part of a run that tests one table, in a transaction of its own. */
export interface TableRun extends VerifyRun, Inspection {
  /** By id: the table, its partitions, parents and views, and the tables that its foreign keys point at. */
  readonly relations: ReadonlyMap<string, AppRelation>
}

/** The table and its descendants, which between them hold its rows. */
export function storesOf({ index, relations }: TableRun, table: AppRelation): AppRelation[] {
  return [table, ...index.descendants(table).flatMap(({ id }) => relations.get(id) ?? [])]
}
