import { groupBy } from '../base/group-by.js'
import type { RelationName } from '../policy/security-state.js'
import type { BareRelation, Relation, Routine } from './catalog.js'

function linksTo<R>(relations: readonly R[], idsOf: (relation: R) => readonly string[]): Map<string, R[]> {
  const links = new Map<string, R[]>()
  for (const relation of relations) {
    for (const id of idsOf(relation)) if (!links.get(id)?.push(relation)) links.set(id, [relation])
  }
  return links
}

/** All that `next` leads to from `start`, nearest first, each once. */
function reachable<R>(
  start: readonly BareRelation[],
  next: (from: BareRelation) => readonly (R & BareRelation)[],
): R[] {
  const found = new Map(start.map((relation) => [relation.id, relation]))
  for (const from of found.values()) for (const to of next(from)) if (!found.has(to.id)) found.set(to.id, to)
  return [...found.values()].slice(start.length) as R[]
}

function firstInPath<T extends RelationName>(
  candidates: readonly T[],
  path: readonly string[],
): T | undefined {
  if (candidates.length === 0) return undefined
  return path.map((schema) => candidates.find((candidate) => candidate.schema === schema)).find(Boolean)
}

/** Looks up a catalog's objects by id and by name, and tells which relation holds or reads the rows of which. */
export class CatalogIndex<R extends BareRelation = Relation> {
  readonly all: readonly R[]
  readonly #byId: Map<string, R>
  readonly #byName: Map<string, R[]>
  readonly #children: Map<string, R[]>
  readonly #readers: Map<string, R[]>
  readonly #routines: Map<string, Routine[]>

  constructor({ relations, routines = [] }: { relations: readonly R[]; routines?: readonly Routine[] }) {
    this.all = relations
    this.#byId = new Map(relations.map((relation) => [relation.id, relation]))
    this.#byName = groupBy(relations, ({ name }) => name)
    this.#children = linksTo(relations, ({ parents }) => parents)
    this.#readers = linksTo(relations, ({ view }) => view?.reads ?? [])
    this.#routines = groupBy(routines, ({ name }) => name)
  }

  /** Leaves out the system's own relations, which are not in a catalog. */
  relations(ids: readonly string[]): R[] {
    return ids.flatMap((id) => this.#byId.get(id) ?? [])
  }

  ancestors(table: BareRelation): R[] {
    return reachable<R>([table], ({ parents }) => this.relations(parents))
  }

  descendants(table: BareRelation): R[] {
    return reachable<R>([table], ({ id }) => this.#children.get(id) ?? [])
  }

  /** The views that read any of `tables`, however many views lie between. */
  views(tables: readonly BareRelation[]): R[] {
    return reachable<R>(tables, ({ id }) => this.#readers.get(id) ?? [])
  }

  findRelation(name: string, path: readonly string[]): R | undefined {
    return firstInPath(this.#byName.get(name) ?? [], path)
  }

  /** Overloads are told apart by their number of arguments alone. */
  findRoutine(name: string, path: readonly string[], count: number): Routine | undefined {
    const fits = ({ parameters, defaults }: Routine): boolean =>
      count <= parameters.length && count >= parameters.length - defaults
    return firstInPath((this.#routines.get(name) ?? []).filter(fits), path)
  }
}
