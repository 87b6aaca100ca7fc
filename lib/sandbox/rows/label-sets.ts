import type { Demands, Wish } from '../../analysis/kinds/demands.js'
import type { Kind, Kinds } from '../../analysis/kinds/kinds.js'
import { placeKey } from '../../analysis/kinds/origins.js'
import type { Privilege, Trust } from '../../analysis/kinds/trust.js'
import { groupBy } from '../../base/group-by.js'
import type { Relation } from '../../catalog/catalog.js'
import { typeOf } from './blueprint.js'
import { choicesOf, grants, type Labels, ranked, withLabel } from './labels.js'

const wishKey = ({ place, value, wanted }: Wish): string => JSON.stringify([placeKey(place), value, wanted])

function byKind(kinds: Kinds, wishes: readonly Wish[]): [Kind, Wish[]][] {
  const groups = groupBy(wishes, ({ place }) => kinds.at(place))
  return [...groups].flatMap(([kind, own]) => (kind?.label ? [[kind, own]] : []))
}

/** Sets each label that the wishes are about to the value that grants the most of them, or the fewest. */
export function granting(
  kinds: Kinds,
  start: Labels,
  wishes: readonly Wish[],
  end: 'most' | 'fewest',
): Labels {
  return byKind(kinds, wishes).reduce((labels, [kind, own]) => {
    // Of the values that do equally well, the present one stays.
    const present = start.get(placeKey((own[0] as Wish).place))
    const others = ranked(choicesOf(kinds, kind), kind.wishes).filter((choice) => choice !== present)
    const all = present === undefined ? others : end === 'most' ? [...others, present] : [present, ...others]
    const value = ranked(all, own).at(end === 'most' ? -1 : 0)
    return value === undefined ? labels : withLabel(labels, kind, value)
  }, start)
}

const wishesOf = (demands: readonly Demands[]): Wish[] => demands.flatMap(({ wishes }) => wishes)

/** The lowest ranks and the most private rows. */
export function lowestLabels(kinds: Kinds, trusts: readonly Trust[]): Labels {
  return granting(kinds, new Map(), wishesOf(trusts.flatMap(({ demands }) => demands)), 'fewest')
}

/** Those that let a tenant do the most with its own rows, without making it one of the staff. */
export function ownerLabels(kinds: Kinds, trusts: readonly Trust[]): Labels {
  const privileged = wishesOf(trusts.flatMap(({ privileges }) => privileges.map(({ demands }) => demands)))
  const reserved = new Set(privileged.map(wishKey))
  const ordinary = wishesOf(trusts.flatMap(({ demands }) => demands)).filter(
    (wish) => !reserved.has(wishKey(wish)),
  )
  return granting(kinds, granting(kinds, new Map(), ordinary, 'most'), privileged, 'fewest')
}

/** For `org is null or org = ctx.org`, the label that makes a row nobody's. */
export function sharingLabels(kinds: Kinds, { wishes }: Demands): Labels {
  return new Map(
    wishes.flatMap(({ place, value, wanted }) =>
      wanted &&
      place.is === 'column' &&
      kinds.owns(kinds.at(place)) &&
      (value === null || typeof value === 'string')
        ? [[placeKey(place), value] as const]
        : [],
    ),
  )
}

/** Whether a tenant with these labels has the flags and ranks that a privilege asks for. */
export function qualifies(kinds: Kinds, labels: Labels, { demands }: Privilege): boolean {
  const groups = byKind(kinds, demands.wishes)
  const granted = (wish: Wish): boolean => {
    const label = labels.get(placeKey(wish.place))
    return label !== undefined && grants(wish, label)
  }
  return groups.length === 0 || groups.every(([, wishes]) => wishes.some(granted))
}

/** A trigger may refuse every write until a flag in another table is set, as one that asks for consent does. */
export function triggerLabels(kinds: Kinds, table: Relation): Labels {
  const { catalog, reader } = kinds.model
  const guards = catalog.routines.filter(({ id }) =>
    table.triggers.some(
      ({ routine, source, timing }) => routine === id && timing === 'before' && /\braise\b/i.test(source),
    ),
  )
  return new Map(
    guards
      .map((routine) => kinds.demands.of(reader.routine(routine)))
      .flatMap(({ places, wishes }) =>
        places
          .filter(
            (place) =>
              place.is === 'column' &&
              place.table !== table &&
              typeOf(place.table, place.name).type === 'boolean',
          )
          .map((place) => {
            const own = wishes.filter((wish) => placeKey(wish.place) === placeKey(place))
            return [placeKey(place), ranked(['false', 'true'], own).at(-1) ?? null] as const
          }),
      ),
  )
}
