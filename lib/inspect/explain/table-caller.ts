import type { Identity } from '../../analysis/access/identity.js'
import { RoleGraph } from '../../analysis/access/role-graph.js'
import { loadParser } from '../../analysis/expression/parser.js'
import { readRoles } from '../../catalog/read-catalog.js'
import type { Caller } from '../../sandbox/caller.js'
import type { Inspection } from '../../sandbox/inspection.js'
import type { Sandbox } from '../../sandbox/sandbox.js'
import type { LiveTable } from './live-table.js'

/** Who asks, and about which table. Statements in the sandbox run as that caller. */
export interface TableCaller extends Inspection {
  readonly caller: Caller
  /** The role that the caller runs as. */
  readonly identity: Identity
  readonly table: LiveTable
}

export async function startInspection(sandbox: Sandbox): Promise<Inspection> {
  return { sandbox, graph: new RoleGraph(await readRoles(sandbox.db)), parser: await loadParser() }
}

export async function becomeCaller(
  inspection: Inspection,
  caller: Caller,
  table: LiveTable,
): Promise<TableCaller> {
  const identity = inspection.graph.identity(await inspection.sandbox.become(caller))
  return { ...inspection, caller, identity, table }
}
