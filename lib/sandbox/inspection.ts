import type { RoleGraph } from '../analysis/access/role-graph.js'
import type { Parser } from '../analysis/expression/parser.js'
import type { Sandbox } from './sandbox.js'

/** A sandbox, and what a tool needs to judge a table in it. */
export interface Inspection {
  readonly sandbox: Sandbox
  readonly graph: RoleGraph
  readonly parser: Parser
}
