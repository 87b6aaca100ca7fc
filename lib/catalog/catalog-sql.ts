/** A JSON array of the rows of `query`. */
export function list(query: string): string {
  return `(select coalesce(json_agg(item), '[]') from (${query}) item)`
}

export function roleName(oid: string): string {
  return `case ${oid} when 0 then 'public' else pg_get_userbyid(${oid}) end`
}

/** The fields of a `Grant`, from a row of `aclexplode`. */
export const GRANT: string = `${roleName('grantee')} as role, lower(privilege_type) as privilege,
  pg_get_userbyid(grantor) as grantor`

/** The fields of a `Securable`. An object that was never granted has the default privileges of its `kind`. */
export function securable(owner: string, acl: string, kind: string): string {
  const grants = `select ${GRANT} from aclexplode(coalesce(${acl}, acldefault('${kind}', ${owner})))`
  return `pg_get_userbyid(${owner}) as owner, ${list(grants)} as grants`
}

/** Selects each `Sequence`, as `s`. More conditions may follow. */
export const EVERY_SEQUENCE: string = `
  select (select nspname from pg_namespace where oid = s.relnamespace) as schema, s.relname as name,
    ${securable('s.relowner', 's.relacl', 's')},
    (select seqincrement::text from pg_sequence where seqrelid = s.oid) as increment
  from pg_class s where s.relkind = 'S'`

export function fromExtension(catalog: string, oid: string): string {
  return `exists (select from pg_depend
    where classid = '${catalog}'::regclass and objid = ${oid} and deptype = 'e' offset 0) as "fromExtension"`
}

export const USER_SCHEMA: string = `not starts_with(n.nspname, 'pg_') and n.nspname <> 'information_schema'`
