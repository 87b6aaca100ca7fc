/** Columns `creation` and `comment`: the statements that would make the row `p` of `pg_policy` again. */
export const POLICY_DEFINITION = `
  format('create policy %I on %s as %s for %s to %s', p.polname, (pg_identify_object('pg_class'::regclass, p.polrelid, 0)).identity,
    case when p.polpermissive then 'permissive' else 'restrictive' end,
    case p.polcmd when 'r' then 'select' when 'a' then 'insert' when 'w' then 'update' when 'd' then 'delete' else 'all' end,
    (select string_agg(case role when 0 then 'public' else role::regrole::text end, ', ' order by position)
     from unnest(p.polroles) with ordinality as roles (role, position)))
    || coalesce(' using (' || pg_get_expr(p.polqual, p.polrelid) || ')', '')
    || coalesce(' with check (' || pg_get_expr(p.polwithcheck, p.polrelid) || ')', '') as creation,
  'comment on policy ' || (pg_identify_object('pg_policy'::regclass, p.oid, 0)).identity
    || ' is ' || quote_literal(obj_description(p.oid, 'pg_policy')) as comment`
