import { groupBy } from '../../base/group-by.js'
import type { RelationName } from '../../policy/security-state.js'
import type { Relation, Routine, Schema, Snapshot } from './snapshot.js'

/** Looks up a snapshot's objects by id and by name. */
export class SnapshotIndex {
  readonly schemaNames: readonly string[]
  readonly #byId: Map<string, Relation>
  readonly #relations: Map<string, Relation[]>
  readonly #children = new Map<string, Relation[]>()
  readonly #routines: Map<string, Routine[]>
  readonly #schemas: Map<string, Schema>

  constructor({ relations, routines, schemas }: Snapshot) {
    this.#byId = new Map(relations.map((relation) => [relation.id, relation]))
    this.#relations = groupBy(relations, ({ name }) => name)
    for (const child of relations) {
      for (const parent of child.parents) {
        const siblings = this.#children.get(parent) ?? []
        this.#children.set(parent, siblings)
        siblings.push(child)
      }
    }
    this.#routines = groupBy(routines, ({ name }) => name)
    this.#schemas = new Map(schemas.map((schema) => [schema.name, schema]))
    this.schemaNames = [...this.#schemas.keys()]
  }

  schema(name: string): Schema | undefined {
    return this.#schemas.get(name)
  }

  /** Leaves out the system's own relations, which are not in a snapshot. */
  relations(ids: readonly string[]): Relation[] {
    return ids.flatMap((id) => this.#byId.get(id) ?? [])
  }

  /** Nearest first. */
  ancestors(relation: Relation): Relation[] {
    return this.relations(relation.parents).flatMap((parent) => [parent, ...this.ancestors(parent)])
  }

  descendants(relation: Relation): Relation[] {
    return (this.#children.get(relation.id) ?? []).flatMap((child) => [child, ...this.descendants(child)])
  }

  findRelation(name: string, path: readonly string[]): Relation | undefined {
    return firstInPath(this.#relations.get(name) ?? [], path)
  }

  /** Overloads are told apart by their number of arguments alone. */
  findRoutine(name: string, path: readonly string[], count: number): Routine | undefined {
    const fits = ({ parameters, defaults }: Routine): boolean =>
      count <= parameters.length && count >= parameters.length - defaults
    return firstInPath((this.#routines.get(name) ?? []).filter(fits), path)
  }
}

function firstInPath<T extends RelationName>(
  candidates: readonly T[],
  path: readonly string[],
): T | undefined {
  if (candidates.length === 0) return undefined
  return path.map((schema) => candidates.find((candidate) => candidate.schema === schema)).find(Boolean)
}

export function isUniqueAlone(relation: Relation, column: string): boolean {
  return relation.indexes.some(
    ({ role, columns, partial }) =>
      role !== 'plain' && !partial && columns.length === 1 && columns[0] === column,
  )
}
