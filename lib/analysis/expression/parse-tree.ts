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

/** Every node of a tree. The parser wraps each in an object whose one key is its type, in capitals. */
export function nodesOf(tree: unknown): PlacedNode[] {
  const found: PlacedNode[] = []
  const visit = (value: unknown, parent: PlacedNode | undefined): void => {
    if (typeof value !== 'object' || value === null) return
    const placed = /^[A-Z]/.test(Object.keys(value)[0] ?? '') ? { node: value as Node, parent } : undefined
    if (placed) found.push(placed)
    for (const child of Object.values(value)) visit(child, placed ?? parent)
  }
  visit(tree, undefined)
  return found
}
