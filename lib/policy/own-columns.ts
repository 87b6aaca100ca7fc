import {
  type AliasNode,
  type BinaryOperationNode,
  type ColumnNode,
  type IdentifierNode,
  isOperationNodeSource,
  type OperationNode,
  OperationNodeTransformer,
  type RawNode,
  ReferenceNode,
  type SelectQueryNode,
  TableNode,
} from 'kysely'
import { shallowTree } from './shallow-tree.js'

class Qualifier extends OperationNodeTransformer {
  readonly #table: TableNode

  constructor(table: TableNode) {
    super()
    this.#table = table
  }

  protected override transformReference(node: ReferenceNode): ReferenceNode {
    return node.table ? node : ReferenceNode.create(node.column as ColumnNode, this.#table)
  }

  // A bare name in a subquery or in raw SQL was not written with the policy's own builder.
  protected override transformSelectQuery(node: SelectQueryNode): SelectQueryNode {
    return node
  }

  protected override transformRaw(node: RawNode): RawNode {
    return node
  }
}

/**
 * Makes every column named through `builder`, or through anything it returns, carry the table's name.
 * Such an expression can then go into a subquery, where a bare column would bind to the inner table.
 */
export function qualifyingBuilder<T extends object>(builder: T, table: TableNode): T {
  const qualifier = new Qualifier(table)
  const wrap = (value: unknown, self?: object): unknown => {
    if (value === null || (typeof value !== 'object' && typeof value !== 'function')) return value
    if ('isSelectQueryBuilder' in value) return value
    return new Proxy(value, {
      apply: (target, _, args) => wrap(Reflect.apply(target as () => unknown, self, args)),
      get: (target, key) => {
        if (key === 'toOperationNode' && isOperationNodeSource(target)) {
          return () => qualifier.transformNode(shallowTree(target.toOperationNode()))
        }
        const member: unknown = Reflect.get(target, key)
        return typeof member === 'function' ? wrap(member, target) : member
      },
    })
  }
  return wrap(builder) as T
}

function exposedName(source: OperationNode): string | undefined {
  if (TableNode.is(source)) return source.table.identifier.name
  return source.kind === 'AliasNode' ? ((source as AliasNode).alias as IdentifierNode).name : undefined
}

class CaptureGuard extends OperationNodeTransformer {
  readonly #table: string
  #depth = 0

  constructor(table: string) {
    super()
    this.#table = table
  }

  protected override transformSelectQuery(node: SelectQueryNode): SelectQueryNode {
    const sources = [...(node.from?.froms ?? []), ...(node.joins ?? []).map((join) => join.table)]
    if (sources.some((source) => exposedName(source) === this.#table)) {
      throw new Error(
        `has a subquery whose "${this.#table}" hides the policy's own table: give the inner one an alias`,
      )
    }
    this.#depth++
    const result = super.transformSelectQuery(node)
    this.#depth--
    return result
  }

  protected override transformBinaryOperation(node: BinaryOperationNode): BinaryOperationNode {
    const sides = [node.leftOperand, node.rightOperand].filter(ReferenceNode.is)
    const bare = sides.find((side) => !side.table)
    const correlated = sides.some((side) => side.table?.table.identifier.name === this.#table)
    if (this.#depth > 0 && sides.length === 2 && bare && !correlated) {
      const { name } = (bare.column as ColumnNode).column
      throw new Error(
        `compares the bare column "${name}" in a subquery, where an inner table would capture it: write '${this.#table}.${name}' for the policy's own row, or name the inner table`,
      )
    }
    return super.transformBinaryOperation(node)
  }
}

/** Throws where a subquery could take a column meant for `table` as its own. */
export function assertNoCapture(expression: OperationNode, table: string): void {
  new CaptureGuard(table).transformNode(expression)
}
