import { displayRelation, quoteIdentifier, quoteRelation } from '../base/sql-text.js'
import type { Boundary, DeclaredBoundary, ParentBoundary } from './boundary.js'
import { belongsSql } from './compile-membership.js'
import { contextFieldSql } from './context-sql.js'
import type { RelationName } from './security-state.js'

/** Each parent adds a subquery to every statement on its descendants. */
export const MAX_PARENT_DEPTH = 32

export interface BoundedTable {
  readonly relation: RelationName
  readonly forced: boolean
  readonly boundaries: readonly DeclaredBoundary[]
}

interface Node {
  readonly forced: boolean
  readonly boundaries: readonly Boundary[]
  readonly depth: number
}

/** Whether some rows outside the boundary may be read. */
export function isShared(boundary: Boundary): boolean {
  return 'parent' in boundary ? boundary.shared : boundary.alsoVisible !== undefined
}

/** The boundaries of all tables, joined by their parents. It gives the SQL condition of each. */
export class BoundaryGraph {
  readonly #declared: ReadonlyMap<string, BoundedTable>
  readonly #nodes = new Map<string, Node>()
  readonly #problems: string[]

  /** A boundary whose parent is at fault is left out, with an entry in `problems`. */
  constructor(tables: readonly BoundedTable[], problems: string[]) {
    this.#declared = new Map(tables.map((table) => [quoteRelation(table.relation), table]))
    this.#problems = problems
    for (const table of tables) this.#resolve(table, [])
  }

  boundariesOf(table: RelationName): readonly Boundary[] {
    return this.#nodes.get(quoteRelation(table))?.boundaries ?? []
  }

  /** Whether a row is inside the boundary (`write`), or inside it or shared (`read`). */
  condition(boundary: Boundary, use: 'read' | 'write', qualified = false): string {
    const column = quoteIdentifier(boundary.column)
    const fullColumn = `${quoteRelation(boundary.table)}.${column}`
    if ('parent' in boundary) return this.#throughParent(boundary, fullColumn, use)
    const own = qualified ? fullColumn : column
    const inside =
      'field' in boundary
        ? `${own} = ${contextFieldSql(boundary.field)}`
        : belongsSql(own, boundary.membership)
    return use === 'read' && boundary.alsoVisible !== undefined
      ? `${inside} or (${boundary.alsoVisible})`
      : inside
  }

  /**
   * The subquery obeys the parent's select policies, so it repeats a boundary only where these admit too
   * much: shared rows, which must get no new children, and every row for the owner of an unforced table.
   */
  #throughParent({ parent, key }: ParentBoundary, column: string, use: 'read' | 'write'): string {
    const { forced, boundaries } = this.#nodes.get(quoteRelation(parent)) as Node
    const repeated = boundaries
      .filter((boundary) => !forced || (use === 'write' && isShared(boundary)))
      .map((boundary) => `(${this.condition(boundary, use, true)})`)
    const conditions = [`${quoteRelation(parent)}.${quoteIdentifier(key)} = ${column}`, ...repeated]
    return `exists (select from ${quoteRelation(parent)} where ${conditions.join(' and ')})`
  }

  #resolve(table: BoundedTable, descendants: readonly BoundedTable[]): Node {
    const known = this.#nodes.get(quoteRelation(table.relation))
    if (known) return known
    let depth = 0
    const boundaries = table.boundaries.flatMap((boundary): Boundary[] => {
      if (!('parent' in boundary)) return [boundary]
      const parent = this.#parent(boundary.parent, [...descendants, table])
      if (typeof parent === 'string') {
        this.#problems.push(parent)
        return []
      }
      depth = Math.max(depth, parent.depth + 1)
      return [{ ...boundary, shared: parent.boundaries.some(isShared) }]
    })
    const node = { forced: table.forced, boundaries, depth }
    this.#nodes.set(quoteRelation(table.relation), node)
    return node
  }

  /** The parent of the last table of `path`, or what is wrong with it. */
  #parent(name: RelationName, path: readonly BoundedTable[]): Node | string {
    const child = displayRelation((path.at(-1) as BoundedTable).relation)
    const parent = this.#declared.get(quoteRelation(name))
    if (!parent?.boundaries.length)
      return `${child}: isolateThrough's parent ${displayRelation(name)} has no boundary, so its rows belong to no tenant: give it isolateBy or isolateThrough`
    if (path.includes(parent)) {
      const cycle = [...path.slice(path.indexOf(parent)), parent].map(({ relation }) =>
        displayRelation(relation),
      )
      return `${child}: isolateThrough makes a cycle of parents, ${cycle.join(' to ')}: give one of these tables a tenant column, and isolateBy in place of isolateThrough`
    }
    const node = path.length > MAX_PARENT_DEPTH ? undefined : this.#resolve(parent, path)
    if (node && node.depth < MAX_PARENT_DEPTH) return node
    return `${child}: isolateThrough makes a chain of more than ${MAX_PARENT_DEPTH} parents: give one of its tables a tenant column, and isolateBy`
  }
}
