import { quoteLiteral } from '../../base/sql-text.js'
import { type Attack, statementsOf } from './attack.js'
import type { PathSql } from './path-sql.js'
import { rowSql } from './row.js'
import type { RowOwner } from './row-owner.js'
import { RowSource, sampleClause } from './row-source.js'
import type { Separation } from './separation.js'
import type { TableRun } from './verify-run.js'

export function selectAttack(run: TableRun, { boundary, visible }: Separation, sql: PathSql): Attack {
  const { relation, stores, via } = sql.path
  const tenant = sql.can('select', sql.tenant) ? sql.column(sql.tenant) : undefined
  const sample = sampleClause(stores, run.samplePages)
  const shown = [...new Set([...(sql.key ?? []).map(sql.column), ...(tenant ? [tenant] : [])])].join(', ')
  const select = (where: string | undefined, clause = ''): string | undefined =>
    where && `select ${shown || '1'} from ${sql.name}${clause} where ${where} limit 1`
  const ofTenant = (owner: RowOwner): string | undefined =>
    select(tenant && owner.tenant !== undefined ? `${tenant} = ${quoteLiteral(owner.tenant)}` : undefined)
  const unshared = (where: string | undefined): string | undefined =>
    where && visible ? `${where} and (${visible}) is not true` : where

  return {
    name: 'select',
    needs: ['select'],
    on: 'victim',
    harm: 'read % rows',
    controls: (owner, row) =>
      statementsOf(select(sql.locate(row)), relation.view !== null && ofTenant(owner)),
    async statements({ intruder, victim, context, target }) {
      if (visible && via !== 'table') {
        // The condition is about the table, so that is where it is asked whether the row is shared.
        const source = new RowSource(run, context.caller, victim.source.table)
        const shared = target && (await run.sandbox.attempt(() => source.count(rowSql(target))))
        return shared?.ok && shared.value > 0 ? null : statementsOf(target && select(sql.locate(target)))
      }
      const one = target && select(unshared(sql.locate(target)))
      const own = context === run.anonymous ? undefined : quoteLiteral(`${intruder.tenant}`)
      if (!relation.view) {
        // A hole may let only some rows through, so this looks at every tenant's on the sampled pages.
        const foreign = own ? `${tenant} is distinct from ${own}` : 'true'
        const within = via === 'parent' ? ` and tableoid in (${stores.map(({ id }) => id).join(', ')})` : ''
        return statementsOf(one, boundary && tenant && select(unshared(foreign + within), sample))
      }
      // A view takes no TABLESAMPLE, and an outer join may leave its tenant NULL.
      const byKey = sql.key && victim.sample.length > 0
      return statementsOf(
        one,
        boundary && !sample && tenant && select(own ? `${tenant} <> ${own}` : `${tenant} is not null`),
        byKey && select(sql.among(victim.sample)),
        sample && !(byKey && victim.shown) && ofTenant(victim),
      )
    },
  }
}
