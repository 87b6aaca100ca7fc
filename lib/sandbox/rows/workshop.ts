import type { Kinds } from '../../analysis/kinds/kinds.js'
import type { Relation } from '../../catalog/catalog.js'
import type { Caller } from '../caller.js'
import type { Sandbox } from '../sandbox.js'
import type { Values } from '../text-rows.js'
import { type FullAccess, openFullAccess } from './full-access.js'

/** The user's own values for a new row of the table. */
export type Presets = (table: Relation) => Values

/** A statement that made a row, who ran it, and for which tenant. */
export interface Step {
  readonly caller: Caller
  readonly table: Relation
  readonly sql: string
  readonly tenant: object
}

/** What the made tenants of one transaction share. */
export interface Workshop {
  readonly sandbox: Sandbox
  readonly kinds: Kinds
  readonly access: FullAccess
  readonly presets: Presets
  /** Every write so far, in order. Run again, they give the same rows. */
  readonly steps: Step[]
}

export async function openWorkshop(sandbox: Sandbox, kinds: Kinds, presets: Presets): Promise<Workshop> {
  return { sandbox, kinds, presets, steps: [], access: await openFullAccess(sandbox, kinds.model) }
}
