import type { Kinds } from '../../../analysis/kinds/kinds.js'
import type { Trust } from '../../../analysis/kinds/trust.js'
import type { Relation } from '../../../catalog/catalog.js'
import {
  granting,
  lowestLabels,
  ownerLabels,
  sharingLabels,
  triggerLabels,
} from '../../../sandbox/rows/label-sets.js'
import type { Labels } from '../../../sandbox/rows/labels.js'

/** How many sorts of tenant are made for one table, beyond the lowest. */
const MAX_SORTS = 8

/** A sort of tenant: its ranks, and the states of its rows. */
export interface Sort {
  readonly labels: Labels
  /** `lowest` is granted the least. `shared` has rows that are nobody's, and `staff` is in the lists of staff. */
  readonly is: 'lowest' | 'owner' | 'shared' | 'staff'
}

/**
 * A hole may be open only for drafts, or only for administrators. So there is a sort of tenant for each way through
 * the table's policies. `others` are the tables whose policies look in this one.
 */
export function sortsFor(kinds: Kinds, table: Relation, trust: Trust, others: readonly Trust[]): Sort[] {
  const demanded = triggerLabels(kinds, table)
  const sort = (own: Labels, is: Sort['is']): Sort => ({ labels: new Map([...demanded, ...own]), is })
  const owner = ownerLabels(kinds, [trust, ...others])
  const all = [
    sort(owner, 'owner'),
    ...trust.privileges.map(({ demands }) => sort(granting(kinds, owner, demands.wishes, 'most'), 'staff')),
    ...trust.branches.flatMap((branch) => {
      const labels = granting(kinds, owner, branch.wishes, 'most')
      const sharing = sharingLabels(kinds, branch)
      return [
        sort(labels, 'owner'),
        ...(sharing.size > 0 ? [sort(new Map([...labels, ...sharing]), 'shared')] : []),
      ]
    }),
  ]
  const lowest = sort(lowestLabels(kinds, [trust, ...others]), 'lowest')
  const idOf = ({ labels, is }: Sort): string => JSON.stringify([is === 'staff', [...labels].sort()])
  const distinct = new Map(all.map((one) => [idOf(one), one]))
  distinct.delete(idOf(lowest))
  return [lowest, ...[...distinct.values()].slice(0, MAX_SORTS)]
}
