import { groupBy } from '../../../base/group-by.js'
import { printable, sqlName, sqlRelation } from '../../../base/portable-sql.js'
import { displayName, displayNames, displayRelation } from '../../../base/sql-text.js'
import type { Facts, FoundGrant } from '../undo/read-facts.js'

/**
 * A grant on a table makes the role's grants on its columns idle, and a revoke on the table removes them.
 * This gives a warning for each such list of columns, unless the registry declared it and `down` has it.
 */
export function undoneColumnGrants(
  migration: string,
  down: readonly string[],
  before: Facts,
  after: Facts,
): string[] {
  return [...before.relations].flatMap(([key, table]) => {
    const now = after.relations.get(key)?.grants ?? []
    const onColumns = table.grants.filter(({ column }) => column !== null)
    return [...groupBy(onColumns, ({ role, privilege }) => `${privilege} ${role}`).values()].flatMap(
      (list) => {
        const { role, privilege } = list[0] as FoundGrant
        const holds = (grants: readonly FoundGrant[], column: string | null): boolean =>
          grants.some(
            (grant) => grant.role === role && grant.privilege === privilege && grant.column === column,
          )
        const widened = holds(now, null)
        if (holds(table.grants, null) || (!widened && list.every(({ column }) => holds(now, column))))
          return []
        const declared = down.some(
          (sql) =>
            sql.endsWith(` on ${sqlRelation(table)} to ${sqlName(role)}`) && sql.includes(`${privilege} (`),
        )
        if (declared) return []
        const columns = displayNames(list.map(({ column }) => column ?? ''))
        const effect = widened ? 'extends that to every column' : 'takes that away'
        return printable(
          `${displayName(role)} had ${privilege} on only these columns of ${displayRelation(table)}: ${columns}. Migration ${migration} ${effect}. To keep the limit, declare it with .columns({ ${privilege}: [...] }) and generate.`,
        )
      },
    )
  })
}
