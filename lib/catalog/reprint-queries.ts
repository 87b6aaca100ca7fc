import { type Kysely, sql } from 'kysely'
import { RlsError } from '../base/rls-error.js'
import { sqlState } from '../base/sql-state.js'
import { inCatalogTransaction } from './catalog-transaction.js'

/** A query as the server prints it, or why the server would not take it. */
export type Reprinted = { readonly text: string } | { readonly code: string; readonly problem: string }

/**
 * A view is parsed and stored as a policy is, and is never run. Making one needs no privilege on its tables,
 * and takes the lock of a `select`, which the exception gives back at once.
 */
const REPRINT = `
  create function pg_temp.kysely_rls_reprint(queries json) returns setof json language plpgsql as $$
  declare
    query text;
    result json;
  begin
    for query in select json_array_elements_text(queries) loop
      begin
        execute 'create temporary view kysely_rls_probe as ' || query;
        result := json_build_object('text', pg_get_viewdef(to_regclass('pg_temp.kysely_rls_probe')));
        raise sqlstate 'RLS00';
      exception
        when sqlstate 'RLS00' then null;
        when syntax_error_or_access_rule_violation or data_exception or invalid_schema_name
          or feature_not_supported then result := json_build_object('code', sqlstate, 'problem', sqlerrm);
      end;
      return next result;
    end loop;
  end $$`

function explained(error: unknown): unknown {
  const cause = (error as Error).message
  const need = 'Comparing expressions takes temporary views, in a transaction that is rolled back'
  switch (sqlState(error)) {
    case '42501':
      return new RlsError(
        'RLS_PRIVILEGE_MISSING',
        `${need}: grant this login TEMPORARY on the database (${cause}).`,
        { cause: error },
      )
    // A replica refuses to begin the transaction, and a read-only transaction refuses the function.
    case '0A000':
    case '25006':
      return new RlsError(
        'RLS_UNSUPPORTED',
        `${need}: connect to the primary, outside any read-only transaction (${cause}).`,
        { cause: error },
      )
    default:
      return error
  }
}

/** Has the server parse each query and print it again. Nothing is run, and nothing remains. */
export async function reprintQueries<DB>(db: Kysely<DB>, queries: readonly string[]): Promise<Reprinted[]> {
  try {
    return await inCatalogTransaction(db, { access: 'read write' }, async (transaction) => {
      await sql.raw(REPRINT).execute(transaction)
      const { rows } = await sql<{ result: string }>`
        select result::text from pg_temp.kysely_rls_reprint(${JSON.stringify(queries)}::text::json) result
      `.execute(transaction)
      return rows.map(({ result }): Reprinted => JSON.parse(result))
    })
  } catch (error) {
    throw explained(error)
  }
}
