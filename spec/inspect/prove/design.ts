import { prove } from '../../../lib/inspect/index.js'
import { type ScratchDatabase, scratchDatabase } from '../../support/scratch-database.js'

export const ME = `nullif(current_setting('app.user_id', true), '')::int`
export const ORG = `nullif(current_setting('app.org_id', true), '')::int`

/** A table with row-level security, on which the app's role has `grant`. */
export function table(name: string, columns: string, grant = 'select, insert, update, delete') {
  return `create table ${name} (${columns}); alter table ${name} enable row level security;
    ${grant && `grant ${grant} on ${name} to app;`}`
}

export function definer(head: string, body: string, language = 'sql') {
  return `create function ${head} language ${language} security definer set search_path = public as $$ ${body} $$;`
}

/** One database, in which each design replaces the one before. */
export async function designDatabase() {
  const scratch = await scratchDatabase()
  const role = scratch.role('app')
  await scratch.query(`create role ${role}`)
  const db = scratch.kysely()
  const load = (design: string) =>
    scratch.query(`drop schema public cascade; create schema public; grant usage on schema public to ${role};
      ${design.replace(/ (to|from) app\b/g, ` $1 ${role}`)}`)
  return { scratch, role, db, load, prove: (options = {}) => prove({ db, roles: [role], ...options }) }
}

/** Each table that is not proved, with its verdict, and then the rules of the findings. */
export function outline({ tables, findings }: Awaited<ReturnType<typeof prove>>) {
  const short = (name: string) => name.replace('public.', '')
  const doubted = tables
    .filter(({ verdict }) => verdict === 'undecided')
    .map(({ table }) => `${short(table)} undecided`)
  return [
    ...findings
      .filter(({ rule }) => rule !== 'undecided')
      .map(({ object, rule }) => `${short(object)} ${rule}`),
    ...doubted,
  ]
}

/** Runs a leak's script, and gives the result of the statement before its rollback. */
export async function runScript(scratch: ScratchDatabase, script: string) {
  const pool = scratch.pool({ max: 1 })
  const results = (await pool.query(script)) as unknown as { rowCount: number }[]
  await pool.end()
  return results.at(-2)!
}
