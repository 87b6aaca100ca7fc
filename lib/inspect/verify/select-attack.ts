import { quoteLiteral } from '../../base/sql-text.js'
import { type Attack, statementsOf } from './attack.js'
import type { PathSql } from './path-sql.js'
import { sampleClause } from './row-source.js'
import type { RowOwner } from './separation.js'
import type { TableRun } from './verify-run.js'

export function selectAttack(run: TableRun, sql: PathSql): Attack {
  const { relation, stores, via } = sql.path
  const tenant = sql.can('select', sql.tenant) ? sql.column(sql.tenant) : undefined
  const sample = sampleClause(stores, run.samplePages)
  const shown = [...new Set([...(sql.key ?? []).map(sql.column), ...(tenant ? [tenant] : [])])].join(', ')
  const select = (where: string | undefined, clause = ''): string | undefined =>
    where && `select ${shown || '1'} from ${sql.name}${clause} where ${where} limit 1`
  const ofTenant = (owner: RowOwner): string | undefined =>
    select(tenant && `${tenant} = ${quoteLiteral(`${owner.tenant}`)}`)

  return {
    name: 'select',
    needs: ['select'],
    on: 'victim',
    harm: 'read % rows',
    controls: (owner, row) =>
      statementsOf(select(sql.locate(row)), relation.view !== null && ofTenant(owner)),
    statements({ intruder, victim, context, target }) {
      const one = target && select(sql.locate(target))
      const own = context === run.anonymous ? undefined : quoteLiteral(`${intruder.tenant}`)
      if (!relation.view) {
        // A hole may let only some rows through, so this looks at every tenant's on the sampled pages.
        const foreign = own ? `${tenant} is distinct from ${own}` : 'true'
        const within = via === 'parent' ? ` and tableoid in (${stores.map(({ id }) => id).join(', ')})` : ''
        return statementsOf(one, tenant && select(foreign + within, sample))
      }
      // A view takes no TABLESAMPLE, and an outer join may leave its tenant NULL.
      const byKey = sql.key && victim.sample.length > 0
      return statementsOf(
        one,
        !sample && tenant && select(own ? `${tenant} <> ${own}` : `${tenant} is not null`),
        byKey && select(sql.among(victim.sample)),
        sample && !(byKey && victim.shown) && ofTenant(victim),
      )
    },
  }
}
