import type { Identity } from '../../../analysis/access/identity.js'
import type { Kinds } from '../../../analysis/kinds/kinds.js'
import type { Place } from '../../../analysis/kinds/origins.js'
import type { Pointer } from '../../../analysis/kinds/pointers.js'
import type { Relation } from '../../../catalog/catalog.js'
import type { DeclaredLine } from '../declared-lines.js'

/** A policy of `reader` opens the rows that `pointer` names, as `id in (select user_id from activity)` does. */
export interface Exposure {
  readonly pointer: Pointer
  readonly reader: Relation
  /** Whether the policy is for writes alone, so that no read shows what it opens. */
  readonly writes: boolean
}

interface Bounded {
  readonly table: Relation
  readonly lines: readonly DeclaredLine[]
  readonly pointers: readonly Pointer[]
}

/** A declared boundary checks its own column. The writer chooses the others, and other tables may trust them. */
export function exposuresOf(
  kinds: Kinds,
  identity: Identity,
  { table, lines, pointers }: Bounded,
  readers: readonly Relation[],
): Exposure[] {
  if (lines.length === 0) return []
  const chosen = (a: Place, b: Place): string[] =>
    a.is === 'column' && a.table === table && b.is === 'column' && b.table !== table ? [a.name] : []
  return readers.flatMap((reader) =>
    kinds.model
      .clauses(reader, identity)
      // Such a check only narrows what the writer may put in a row of its own.
      .filter(({ policy, side }) => policy.kind === 'permissive' || side === 'using')
      .flatMap(({ policy, expression }) => {
        const trusted = kinds.demands
          .of(expression)
          .equalities.flatMap(([a, b]) => [...chosen(a, b), ...chosen(b, a)])
          .filter((name) => lines.every(({ column }) => column !== name))
        return pointers
          .filter(({ columns }) => columns.some((name) => trusted.includes(name)))
          .map((pointer) => ({ pointer, reader, writes: !/all|select/.test(policy.command) }))
      }),
  )
}
