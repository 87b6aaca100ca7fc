import { may } from '../../../analysis/access/privileges.js'
import { groupBy } from '../../../base/group-by.js'
import { displayName, displayRelation, sqlComment } from '../../../base/sql-text.js'
import type { ForeignKey, Relation } from '../../../catalog/catalog.js'
import { lines, replaceForeignKey } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'

interface Reference {
  readonly table: Relation
  readonly key: ForeignKey
}

/** A write to `table`, and the keys that it has followed to get there. */
interface Write {
  readonly table: Relation
  readonly command: 'delete' | 'update'
  readonly changes: (column: string) => boolean
  readonly steps: readonly string[]
}

function* cascades(
  start: Write,
  references: Map<string, Reference[]>,
): Iterable<Reference & { from: Write }> {
  const writes = [start]
  const followed = new Set<string>()
  for (const from of writes) {
    for (const { table, key } of references.get(from.table.id) ?? []) {
      const action = from.command === 'delete' ? key.onDelete : key.onUpdate
      const id = `${table.id} ${from.command} ${key.name}`
      if (action === 'no action' || action === 'restrict' || followed.has(id)) continue
      if (from.command === 'update' && !key.targetColumns.some(from.changes)) continue
      followed.add(id)
      const steps = [...from.steps, `on ${from.command} ${action} to ${displayRelation(table)}`]
      const command = from.command === 'delete' && action === 'cascade' ? 'delete' : 'update'
      if (table.enabled) yield { table, key, from: { ...from, steps } }
      else writes.push({ table, command, steps, changes: (column) => key.columns.includes(column) })
    }
  }
}

export const cascadeIntoProtected: Rule = {
  name: 'cascade-into-protected',
  severity: 'error',
  summary: 'A write to an unprotected table cascades into a protected one.',
  *judge({ accesses, catalog }) {
    const all = catalog.relations.flatMap((table) => table.foreignKeys.map((key) => ({ table, key })))
    const references = groupBy(all, ({ key }) => key.target)
    for (const access of accesses.filter(({ table }) => !table.enabled)) {
      const changes = (column: string): boolean => may(access.identity, access.table, 'update', column)
      for (const command of access.commands.filter((name) => name === 'delete' || name === 'update')) {
        const start = { table: access.table, command, changes, steps: access.path }
        for (const { table, key, from } of cascades(start, references)) {
          yield {
            ...at({ ...access, path: from.steps }, access.table),
            detail: `${displayRelation(table)}.${displayName(key.name)}`,
            message: `${displayName(access.actor.role)} can ${command} any row here, and the foreign key ${displayName(key.name)} carries that into every tenant's rows of ${displayRelation(table)}, past its policies.`,
            cause: {
              key: access.table.id,
              message: `${displayName(access.actor.role)} can change any row here, and foreign keys carry that into every tenant's rows of several protected tables, past their policies.`,
            },
            fix: lines(
              sqlComment(`Revoke ${command} on ${displayRelation(access.table)} or protect it, or else:`),
              replaceForeignKey(table, { ...key, onDelete: 'no action', onUpdate: 'no action' }, from.table),
            ),
          }
        }
      }
    }
  },
}
