import { type Kysely, sql } from 'kysely'

// A security definer function runs with its owner's rights. This one is safe because it takes no
// arguments, so it tells callers about themselves alone; its search_path is fixed, so nobody can put
// another `members` in its way; and only the app's role may call it.
export async function up(db: Kysely<unknown>): Promise<void> {
  await sql`
    create function public.current_member_role() returns text
    language sql stable parallel safe security definer
    set search_path = pg_catalog, pg_temp
    as $$
      select role from public.members
      where org_id = nullif(current_setting('rls.org_id', true), '')::uuid
        and user_id = nullif(current_setting('rls.user_id', true), '')::integer
    $$`.execute(db)
  await sql`revoke execute on function public.current_member_role() from public`.execute(db)
  await sql`grant execute on function public.current_member_role() to tracker_user`.execute(db)
}

export async function down(db: Kysely<unknown>): Promise<void> {
  await sql`drop function public.current_member_role()`.execute(db)
}
