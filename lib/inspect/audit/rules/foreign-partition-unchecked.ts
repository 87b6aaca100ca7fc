import { canChoose, isWatched, tenantBindings } from '../../../analysis/tenancy.js'
import { displayName, displayRelation, sqlComment } from '../../../base/sql-text.js'
import { at, type Rule } from '../rule.js'

export const foreignPartitionUnchecked: Rule = {
  name: 'foreign-partition-unchecked',
  severity: 'error',
  summary: 'A row that goes to a foreign partition passes no write check.',
  *judge(subject) {
    for (const access of subject.filtered) {
      const { table, actor, commands } = access
      // A row that is inserted into a plain parent stays there.
      if (!table.partitioned || !commands.includes('insert')) continue
      const [tenant] = tenantBindings(subject, access)
      if (!tenant || !canChoose(access, 'insert', tenant.column)) continue
      const shard = subject.index
        .descendants(table)
        .find(
          (partition) => partition.kind === 'foreign table' && !isWatched(partition, 'insert', tenant.column),
        )
      if (!shard) continue
      yield {
        ...at(access, table),
        message: `PostgreSQL applies no WITH CHECK to a foreign partition such as ${displayRelation(shard)}, so ${displayName(actor.role)} can insert a row for another tenant.`,
        fix: sqlComment(
          `Add a BEFORE INSERT OR UPDATE row trigger to ${displayRelation(table)} that raises unless new.${displayName(tenant.column)} is the context's.`,
        ),
      }
    }
  },
}
