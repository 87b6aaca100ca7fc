import type { Dependencies } from './dependencies.js'

/** What the server's log shows. */
export const OUT_OF_DATE = 'kysely-rls: a prepared statement is out of date, and is sent again unprepared'

/** The text is no integer, so the cast fails. */
function failsUnless(conditions: string): string {
  return `(case when ${conditions} then null else '${OUT_OF_DATE}' end)::pg_catalog.int4 is not null`
}

/** A statement that fails if the role's policies, or the tables behind their names, are no longer the same. */
export function conditionCheck({ conditions }: Dependencies): string {
  return `select where ${failsUnless(conditions)}`
}

/**
 * A statement that is prepared beside the user's. It runs when that one has taken its locks, and fails if
 * anything has happened to their tables since they were prepared.
 *
 * After a change PostgreSQL analyses both again, but keeps the old types of the user's parameters, and plans
 * for whichever tenant comes next. Analysis turns 'now' into a constant, which equals now() only in the
 * transaction that did the analysis: that is how the sentinel notices. Some releases do not analyse again
 * when a role's memberships change, so it tests those itself.
 */
export function sentinelFor({ tables, conditions }: Dependencies): string {
  const from = tables.map(({ sql }, at) => `${sql} t${at}`).join(', ')
  // Nothing refers to it, so it is analysed and never planned or run, and needs no privilege.
  const unused = from === '' ? '' : `with kysely_rls_tables as (select from ${from}) `
  const unchanged = "'now'::pg_catalog.timestamptz <> pg_catalog.now()"
  return `${unused}select where ${failsUnless(`${unchanged} and ${conditions}`)}`
}
