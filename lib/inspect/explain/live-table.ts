import { RlsError } from '../../base/rls-error.js'
import { displayRelation } from '../../base/sql-text.js'
import type { Relation } from '../../catalog/catalog.js'
import { readRelations } from '../../catalog/read-catalog.js'
import type { RelationName } from '../../policy/security-state.js'
import type { Sandbox } from '../../sandbox/sandbox.js'

const PARTS = ['columns', 'generations', 'policies', 'indexes', 'triggers', 'rules'] as const

/** A table, with all that it takes to judge a statement on it. */
export type LiveTable = Relation<(typeof PARTS)[number]>

export async function readLiveTable(sandbox: Sandbox, named: RelationName): Promise<LiveTable | undefined> {
  const [table] = await readRelations(sandbox.db, PARTS, { named })
  if (!table || table.kind === 'table') return table
  throw new RlsError(
    'RLS_UNSUPPORTED',
    `${displayRelation(named)} is not a table, so it has no policies. For a view, ask about the tables that it reads.`,
  )
}
