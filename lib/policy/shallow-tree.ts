import { type AndNode, type OperationNode, OperationNodeTransformer, type OrNode } from 'kysely'

const MAX_NESTING = 1000
const TOO_DEEP = `is nested more than ${MAX_NESTING} levels deep: move a part of it into a function or a table`

class Balancer extends OperationNodeTransformer {
  #depth = 0

  override transformNode<T extends OperationNode | undefined>(node: T): T {
    if (++this.#depth > MAX_NESTING) throw new Error(TOO_DEEP)
    const result = super.transformNode(node)
    this.#depth--
    return result
  }

  protected override transformAnd(node: AndNode): AndNode {
    return this.#balance(node)
  }

  protected override transformOr(node: OrNode): OrNode {
    return this.#balance(node)
  }

  #balance<T extends AndNode | OrNode>(chain: T): T {
    const terms: OperationNode[] = []
    const pending: OperationNode[] = [chain]
    for (let node = pending.pop(); node; node = pending.pop()) {
      if (node.kind === chain.kind) pending.push((node as T).right, (node as T).left)
      else terms.push(this.transformNode(node))
    }
    const join = (from: number, to: number): OperationNode => {
      if (to - from === 1) return terms[from] as OperationNode
      const middle = (from + to) >> 1
      return { ...chain, left: join(from, middle), right: join(middle, to) } as T
    }
    return join(0, terms.length) as T
  }
}

/**
 * Kysely makes an `or` of n terms a tree n levels deep, which overflows the stack of whatever walks it. A
 * balanced tree compiles to the same SQL. It throws if the expression is too deep in any other way.
 */
export function shallowTree(expression: OperationNode): OperationNode {
  return new Balancer().transformNode(expression)
}
