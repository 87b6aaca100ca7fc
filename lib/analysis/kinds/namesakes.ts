import { groupBy } from '../../base/group-by.js'
import type { Column, Relation } from '../../catalog/catalog.js'
import { type Place, placeKey } from './origins.js'

const KEY_TYPE = /^(uuid|int[248])$/
const KEY_NAME = /.(_id|Id)$|^(tenant|org)$/

/**
 * A column that no key and no policy ties to anything may be the one that a policy forgot. It is paired with a
 * column of the same name and type: a key of a table that a policy looks in without a join or, for a name such as
 * `team_id`, one that any policy compares.
 */
export function namesakes(
  lookups: ReadonlyMap<Relation, readonly Relation[]>,
  linked: readonly Place[],
  compared: readonly Place[],
): [Place, Place][] {
  const taken = new Set(linked.map(placeKey))
  const byName = groupBy(
    compared.filter((place) => place.is === 'column'),
    ({ name }) => name,
  )
  const has = ({ columns }: Relation, like: Column): boolean =>
    columns.some(({ name, baseType }) => name === like.name && baseType === like.baseType)
  return [...lookups].flatMap(([table, read]) =>
    table.columns.flatMap((column): [Place, Place][] => {
      const { name } = column
      const own: Place = { is: 'column', table, name, judged: true }
      if (name === 'id' || !KEY_TYPE.test(column.baseType) || taken.has(placeKey(own))) return []
      const elsewhere = KEY_NAME.test(name) ? (byName.get(name) ?? []).map((place) => place.table) : []
      const other = [
        ...read.filter(
          (looked) => KEY_NAME.test(name) || looked.indexes.some(({ columns }) => columns.includes(name)),
        ),
        ...elsewhere,
      ].find((candidate) => candidate !== table && has(candidate, column))
      return other ? [[own, { is: 'column', table: other, name }]] : []
    }),
  )
}
