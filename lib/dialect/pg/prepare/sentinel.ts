import type { Dependencies } from './dependencies.js'

/** What the server's log shows. The text is no integer, so the cast fails. */
function failsUnless(conditions: string): string {
  const message = 'kysely-rls: a prepared statement is out of date, and is sent again unprepared'
  return `(case when ${conditions} then null else '${message}' end)::pg_catalog.int4 is not null`
}

/** A statement that fails if the role's policies, or the tables behind their names, are no longer the same. */
export function conditionCheck({ conditions }: Dependencies): string {
  return `select where ${failsUnless(conditions)}`
}

/**
 * A statement that is prepared beside the user's and runs ahead of it. It fails if anything has happened to
 * their tables since, and its locks keep that true until the user's statement has run.
 *
 * After a change PostgreSQL analyses both again, but keeps the old types of the user's parameters, and plans
 * for whichever tenant comes next. Analysis turns 'now' into the time of the present transaction, which is
 * how the sentinel notices. Some releases do not analyse again when a role's memberships change, so it
 * tests those itself.
 */
export function sentinelFor({ tables, conditions }: Dependencies): string {
  const from = tables.map(({ sql }, at) => `${sql} t${at}`).join(', ')
  const sameTables = from === '' ? '' : ` or exists (select from ${from} where false)`
  const unchanged = "'now'::pg_catalog.timestamptz <> pg_catalog.now()"
  return `select where ${failsUnless(`${unchanged} and ${conditions}`)}${sameTables}`
}
