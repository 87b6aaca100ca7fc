import type { Kysely } from 'kysely'
import { doBlock, printable } from '../../../base/portable-sql.js'
import { displayRelation } from '../../../base/sql-text.js'
import { oidArraySql } from '../../../ddl/statement-sql.js'
import type { RelationName } from '../../../policy/security-state.js'
import { runSql } from '../run-sql.js'
import { LONGEST_WAIT, type Patience } from './patience.js'
import { safeWaitSql } from './short-waits.js'

/** Nothing is held yet while the first table is waited for, so that wait is rarely in vain. */
const SHORTEST_FIRST_WAIT = 200

/** The exception gives back every lock that the try has taken, and leaves no error in the server's log. */
function trySql(tables: readonly RelationName[], wait: number): string {
  const first = Math.max(wait, SHORTEST_FIRST_WAIT)
  return doBlock(`declare
  earlier text := current_setting('lock_timeout');
  deadline timestamptz := clock_timestamp() + ${safeWaitSql(LONGEST_WAIT)} * interval '1ms';
  allowed integer := ${first};
  remaining integer;
  wanted record;
begin
  for wanted in
    select oid::regclass as relation, place
    from unnest(${oidArraySql(tables, '    ')}) with ordinality as listed (oid, place) join pg_class using (oid)
    where relkind in ('r', 'p') and pg_has_role(relowner, 'usage') order by place
  loop
    remaining := least(allowed, extract(epoch from deadline - clock_timestamp()) * 1000);
    perform set_config('lock_timeout', ${wait === 0 ? `'0'` : 'greatest(remaining, 1)::text'}, true);
    execute format('lock table only %s in access exclusive mode', wanted.relation)
      || case when remaining <= 1 and ${wait > 0} then ' nowait' else '' end;
    allowed := ${wait};
  end loop;
  perform set_config('lock_timeout', earlier, true), set_config('kysely_rls.busy', '', true);
exception when lock_not_available or deadlock_detected then
  perform set_config('kysely_rls.busy', wanted.place::text, true);
end`)
}

/** Whether another session waits for something that this one holds, other than its turn to migrate. */
export async function isInTheWay<DB>(trx: Kysely<DB>): Promise<boolean> {
  const waiting = await runSql(
    trx,
    `select 1 from pg_locks
     where case when not granted and locktype <> 'advisory' then pg_backend_pid() = any(pg_blocking_pids(pid)) end`,
  )
  return waiting.length > 0
}

/**
 * Takes all of these tables for this transaction alone, or none, and tries again while it has patience.
 * It stops early if a request waits for a lock from before, since only the caller can give that back.
 */
export async function lockTables<DB>(
  trx: Kysely<DB>,
  tables: readonly RelationName[],
  patience: Patience,
): Promise<void> {
  const order = [...tables]
  while (order.length > 0) {
    await runSql(trx, trySql(order, patience.wait))
    const [result] = await runSql<{ place: string }, DB>(
      trx,
      `select current_setting('kysely_rls.busy') as place`,
    )
    if (!result?.place) return
    // If requests all take the busy table before the others, it is to be had only by asking for it first.
    const [busy] = order.splice(Number(result.place) - 1, 1) as [RelationName]
    order.unshift(busy)
    if ((await isInTheWay(trx)) || !(await patience.pause())) {
      const message = `could not lock ${printable(displayRelation(busy))} without holding up other sessions`
      throw Object.assign(new Error(message), { code: '55P03' })
    }
  }
}

/** The tables that this transaction holds for itself alone, under their present names. */
export function lockedTables<DB>(trx: Kysely<DB>): Promise<RelationName[]> {
  return runSql(
    trx,
    `select n.nspname as schema, c.relname as name
     from pg_locks l join pg_class c on c.oid = l.relation join pg_namespace n on n.oid = c.relnamespace
     where l.pid = pg_backend_pid() and l.mode = 'AccessExclusiveLock' and c.relkind in ('r', 'p')`,
  )
}
