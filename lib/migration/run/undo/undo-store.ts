import { createHash } from 'node:crypto'
import type { Kysely } from 'kysely'
import { dollarQuote } from '../../../base/portable-sql.js'
import { RlsError } from '../../../base/rls-error.js'
import type { RelationName } from '../../../policy/security-state.js'
import { runEach, runSql } from '../run-sql.js'
import type { Undo } from './plan-undo.js'

const VERSION = 1

/**
 * The record holds SQL that the migrating user will run. A row in a table could be forged by any role
 * with a blanket grant; the body of a function only by its owner. It also survives a dump of the schema.
 */
export class UndoStore {
  readonly #trx: Kysely<unknown>
  readonly #migration: string
  readonly #relations: readonly RelationName[]
  readonly #name: string

  constructor(trx: Kysely<unknown>, migration: string, relations: readonly RelationName[]) {
    this.#trx = trx
    this.#migration = migration
    this.#relations = relations
    // Two projects in one database may both have a migration of this name.
    const key = JSON.stringify([migration, relations[0]?.schema])
    this.#name = `kysely_rls_undo_${createHash('sha256').update(key).digest('hex').slice(0, 12)}`
  }

  /** The first schema of the search path in which this user may create, or else any other. */
  async #writableSchema(): Promise<string | undefined> {
    const [found] = await runSql<{ name: string }>(
      this.#trx,
      `select quote_ident(nspname) as name from pg_namespace
       where nspname !~ '^(pg_|information_schema$)' and has_schema_privilege(oid, 'create') and has_schema_privilege(oid, 'usage')
       order by array_position(current_schemas(false), nspname), nspname limit 1`,
    )
    return found?.name
  }

  /** Leaves nothing in the database if there is nothing to keep. It gives false if it has nowhere to keep it. */
  async save(undo: Undo): Promise<boolean> {
    await this.take()
    if (undo.skip.length + undo.restore.length === 0) return true
    const schema = await this.#writableSchema()
    if (!schema) return false
    const json = JSON.stringify({ version: VERSION, migration: this.#migration, ...undo }, null, 2)
    await runEach(this.#trx, [
      `create function ${schema}.${this.#name}() returns text language sql set search_path = '' as ${dollarQuote(`select ${dollarQuote(json)}`)}`,
      `revoke all on function ${schema}.${this.#name}() from public`,
    ])
    return true
  }

  /**
   * Reads the record without running it, and drops it. A record is trusted only if its owner is this user,
   * or has the rights of the owner of one of the tables.
   */
  async take(): Promise<Undo> {
    const [found] = await runSql<{ signature: string; body: string }>(
      this.#trx,
      `select f.oid::regprocedure::text as signature, f.prosrc as body from pg_proc f
       where f.proname = $1 and (pg_get_userbyid(f.proowner) = current_user or exists (
         select from jsonb_to_recordset($2::text::jsonb) as wanted (schema name, name name)
         join pg_namespace n on n.nspname = wanted.schema
         join pg_class c on c.relnamespace = n.oid and c.relname = wanted.name
         where pg_has_role(f.proowner, c.relowner, 'usage')))`,
      [this.#name, JSON.stringify(this.#relations)],
    )
    if (!found) return { skip: [], restore: [] }
    const record = JSON.parse(found.body.slice(found.body.indexOf('{'), found.body.lastIndexOf('}') + 1))
    if (record.version !== VERSION) {
      const message = `${this.#migration} was applied by a newer release of kysely-rls. Upgrade to undo it.`
      throw new RlsError('RLS_MIGRATION_INVALID', message)
    }
    await runSql(this.#trx, `drop function ${found.signature}`)
    return record
  }
}
