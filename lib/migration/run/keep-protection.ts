import type { Kysely } from 'kysely'
import { printable } from '../../base/portable-sql.js'
import { RlsError } from '../../base/rls-error.js'
import { invokerSql, oidSql } from '../../ddl/statement-sql.js'
import type { ViewState } from '../../policy/security-state.js'
import { boundaryPolicyName } from '../../policy/tenant-boundary.js'
import { runEach, runSql } from './run-sql.js'

/** Those of `views` that are views, by their `security_invoker`. */
async function viewsWith(
  db: Kysely<unknown>,
  views: readonly ViewState[],
  invoker: boolean,
): Promise<ViewState[]> {
  if (views.length === 0) return []
  const rows = await runSql<{ place: string }>(
    db,
    `select place::text from unnest(array[${views.map(oidSql).join(', ')}]::oid[]) with ordinality as listed (oid, place)
     join pg_class c using (oid)
     where c.relkind = 'v' and ${invoker} = coalesce((select option_value::boolean
       from pg_options_to_table(c.reloptions) where option_name = 'security_invoker'), false)`,
  )
  return rows.flatMap(({ place }) => views[Number(place) - 1] ?? [])
}

/** CREATE OR REPLACE VIEW keeps a view's grants but clears its options. This runs `fn`, then sets them again. */
export async function keepingInvokerViews(
  db: Kysely<unknown>,
  views: readonly ViewState[],
  fn: () => Promise<void>,
): Promise<void> {
  const before = await viewsWith(db, views, true)
  try {
    await fn()
  } catch (error) {
    // With no transaction to roll back, what ran before the failure stays.
    if (!db.isTransaction) await restoreViews(db, before).catch(() => {})
    throw error
  }
  await restoreViews(db, before)
}

async function restoreViews(db: Kysely<unknown>, views: readonly ViewState[]): Promise<void> {
  const cleared = await viewsWith(db, views, false)
  await runEach(
    db,
    cleared.map((view) => invokerSql(view, true)),
  )
}

/**
 * Dropping the tenant column with CASCADE takes the policy of `isolateBy`, and leaves the permissive ones
 * to admit every tenant. This runs `fn`, and throws if it did that.
 */
export async function keepingBoundaries(
  db: Kysely<unknown>,
  migration: string,
  fn: () => Promise<void>,
): Promise<void> {
  const [before] = await runSql<{ policies: string | null }>(
    db,
    `select json_agg(boundary)::text as policies
     from (select oid, polrelid, polname from pg_policy where not polpermissive and starts_with(polname, $1)) as boundary`,
    [boundaryPolicyName('')],
  )
  await fn()
  if (!before?.policies) return
  const lost = await runSql<{ policy: string }>(
    db,
    `select format('%I on %s', was.polname, (pg_identify_object('pg_class'::regclass, was.polrelid, 0)).identity) as policy
     from json_to_recordset($1::text::json) as was (oid oid, polrelid oid, polname name)
     where exists (select from pg_policy p where p.polrelid = was.polrelid and p.polpermissive)
       and not exists (select from pg_policy p
         where p.polrelid = was.polrelid and (p.oid = was.oid or p.polname = was.polname))
     order by 1`,
    [before.policies],
  )
  if (lost.length === 0) return
  const state = db.isTransaction
    ? ''
    : ' It ran in no transaction, so that is so now: `kysely-rls check --sql` prints the repair.'
  throw new RlsError(
    'RLS_MIGRATION_FAILED',
    `Migration ${migration} failed: it drops the policy ${printable(lost.map(({ policy }) => policy).join(', '))}, which leaves the rows open to every tenant.${state} Take isolateBy out of the registry and generate first, and drop the column in a later migration, without CASCADE.`,
  )
}
