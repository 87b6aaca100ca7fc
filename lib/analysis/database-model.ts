import type { Catalog, Relation } from '../catalog/catalog.js'
import { CatalogIndex } from '../catalog/catalog-index.js'
import type { Command } from '../policy/security-state.js'
import type { Identity } from './access/identity.js'
import { appliesTo } from './access/privileges.js'
import { RoleGraph } from './access/role-graph.js'
import { ExpressionReader } from './expression/expression-reader.js'
import type { Parser } from './expression/parser.js'
import { type Clause, type Guard, guardOf, SIDES } from './guard.js'

/** A table, and the role whose privileges and policies apply to it. */
export interface TableUse {
  readonly table: Relation
  readonly identity: Identity
}

/** A catalog with its names resolved and its SQL parsed. Each answer is worked out once, when it is asked for. */
export class DatabaseModel {
  readonly catalog: Catalog
  readonly index: CatalogIndex
  readonly graph: RoleGraph
  readonly parser: Parser
  readonly reader: ExpressionReader
  readonly #clauses = new Map<Relation, readonly Clause[]>()
  readonly #guards = new Map<string, Guard>()

  constructor(catalog: Catalog, parser: Parser) {
    this.catalog = catalog
    this.index = new CatalogIndex(catalog)
    this.graph = new RoleGraph(catalog)
    this.parser = parser
    this.reader = new ExpressionReader(parser, this.index, catalog.schemas)
  }

  /** Of all its policies, or of those that apply to `identity`. */
  clauses(table: Relation, identity?: Identity): readonly Clause[] {
    let clauses = this.#clauses.get(table)
    if (!clauses) {
      clauses = table.policies.flatMap((policy) =>
        SIDES.update.flatMap((side) => {
          const text = policy[side]
          return text === null ? [] : { policy, side, text, expression: this.reader.clause(table, text) }
        }),
      )
      this.#clauses.set(table, clauses)
    }
    return identity ? clauses.filter(({ policy }) => appliesTo(identity, policy)) : clauses
  }

  guard({ table, identity }: TableUse, command: Command, side = SIDES[command][0]): Guard {
    const key = `${table.id} ${command} ${side} ${identity.name}`
    const guard = this.#guards.get(key) ?? guardOf(this.clauses(table, identity), command, side)
    this.#guards.set(key, guard)
    return guard
  }
}
