import type { CompiledRegistry } from '../../policy/compile-registry.js'
import type { RelationName } from '../../policy/security-state.js'
import type { DatabaseModel } from '../database-model.js'
import { columnPlace, settingPlace } from './kinds.js'
import type { Place } from './origins.js'

/** The places that the registry's boundaries compare. Those that the database lacks are left out. */
export function declaredLinks({ index }: DatabaseModel, registry: CompiledRegistry): [Place, Place][] {
  const at = ({ schema, name }: RelationName, column: string): Place | undefined => {
    const table = index.findRelation(name, [schema])
    return table?.columns.some((own) => own.name === column) ? columnPlace(table, column) : undefined
  }
  const pairs = [
    ...registry.boundaries.map(({ table, column, field }) => [at(table, column), settingPlace(field)]),
    ...registry.memberships.map(({ table, user, field }) => [at(table, user), settingPlace(field)]),
    ...registry.memberBoundaries.map(({ table, column, membership }) => [
      at(table, column),
      at(membership.table, membership.tenant),
    ]),
    ...registry.parents.map(({ table, column, parent, key }) => [at(table, column), at(parent, key)]),
  ]
  return pairs.filter((pair): pair is [Place, Place] => !pair.includes(undefined))
}
