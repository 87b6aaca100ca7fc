import type { Node } from 'libpg-query'

/** The parts of a dotted name. The star of `table.*` is `*`. */
export function namesOf(nodes: readonly Node[] = []): string[] {
  return nodes.map((node) => ('String' in node ? (node.String.sval ?? '') : '*'))
}

/** The items of a list, however deeply it is nested. */
export function itemsOf(node: Node | undefined): Node[] {
  if (!node || Object.keys(node).length === 0) return []
  return 'List' in node ? (node.List.items ?? []).flatMap(itemsOf) : [node]
}

/** A node, and through `parent` those around it. */
export interface PlacedNode {
  readonly node: Node
  readonly parent: PlacedNode | undefined
}

/** The parser wraps each node in an object whose one key is its type, which starts with a capital. */
function isNode(value: object): value is Node {
  return /^[A-Z]/.test(Object.keys(value)[0] ?? '')
}

/** The nodes of a tree that are inside no other. */
export function outerNodesOf(tree: unknown): Node[] {
  if (typeof tree !== 'object' || tree === null) return []
  return isNode(tree) ? [tree] : Object.values(tree).flatMap(outerNodesOf)
}

/** Every node of a tree, each before those inside it. */
export function nodesOf(tree: unknown, parent?: PlacedNode): PlacedNode[] {
  return outerNodesOf(tree).flatMap((node) => {
    const placed = { node, parent }
    return [placed, ...nodesOf(Object.values(node), placed)]
  })
}
