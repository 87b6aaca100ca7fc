import { quoteLiteral } from '../base/sql-text.js'
import type { Sandbox } from './sandbox.js'

// The owner of a forced table may lift FORCE, but ALTER TABLE would stop all traffic until the rollback. PostgreSQL
// also lifts it, with no lock, while it carries out a foreign key's action. So a cascade between two temporary
// tables fires a trigger, and the trigger runs the statement. It gives nobody but the owner anything.
//
// A plan that is made meanwhile has no policies in it. It is made with row_security off, and PostgreSQL does not
// reuse such a plan once that is on again.
export const UNFORCED_SETUP: readonly string[] = [
  'create temporary table if not exists rls_lever (id integer primary key)',
  `create temporary table if not exists rls_request (
     id integer references pg_temp.rls_lever on update cascade, statement text, answer text[])`,
  `create or replace function pg_temp.rls_answer() returns trigger language plpgsql set row_security = off as $$
   declare line text;
   begin
     if new.statement like 'declare %' then execute new.statement;
     else for line in execute new.statement loop new.answer := new.answer || line; end loop;
     end if;
     return new;
   end $$`,
  `create or replace trigger rls_answer before update on pg_temp.rls_request
     for each row execute function pg_temp.rls_answer()`,
  `create or replace function pg_temp.rls_unforced(text) returns setof text language plpgsql as $$
   begin
     insert into pg_temp.rls_lever values (1);
     insert into pg_temp.rls_request values (1, $1, '{}');
     update pg_temp.rls_lever set id = 2;
     return query select unnest(answer) from pg_temp.rls_request;
     delete from pg_temp.rls_request;
     delete from pg_temp.rls_lever;
   end $$`,
]

/** Lets an `unforced` caller be used in this sandbox. False if the login may not make temporary tables. */
export async function allowUnforced(sandbox: Sandbox, login: string): Promise<boolean> {
  const installed = await sandbox.keeping(async () => {
    const setRole = (role: string): Promise<unknown> =>
      sandbox.execute("select pg_catalog.set_config('role', $1, true)", [role])
    const [before] = await sandbox.rows<{ role: string }>("select pg_catalog.current_setting('role') as role")
    await setRole(login)
    for (const statement of UNFORCED_SETUP) await sandbox.execute(statement)
    await setRole(`${before?.role}`)
  })
  return installed.ok
}

/** Wraps a statement that gives one column of text, or declares a cursor, so that it runs as if the login's tables were not forced. */
export function unforcedSql(statement: string): string {
  return `select pg_temp.rls_unforced(${quoteLiteral(statement)}) as json`
}
