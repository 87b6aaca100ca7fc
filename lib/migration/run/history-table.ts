import type { Kysely } from 'kysely'
import type { MigratorOptions } from './load-migrator.js'
import { runSql } from './run-sql.js'

export interface HistoryRow {
  readonly name: string
  readonly timestamp: string
}

/** The table in which the Migrator records what has run. */
export class HistoryTable {
  /** Its name, as SQL. */
  readonly sql: string

  private constructor(sql: string) {
    this.sql = sql
  }

  /** Undefined until the Migrator has created it. */
  static async named<DB>(db: Kysely<DB>, options: MigratorOptions): Promise<HistoryTable | undefined> {
    const { migrationTableSchema: schema, migrationTableName: name = 'kysely_migration' } = options
    // The Migrator spells the name through the plugins of its Kysely.
    const { sql } = (schema ? db.withSchema(schema) : db)
      .selectFrom(name as never)
      .selectAll()
      .compile()
    const [found] = await runSql<{ sql: string }, DB>(
      db,
      `select (pg_identify_object('pg_class'::regclass, oid, 0)).identity as sql from pg_class where oid = to_regclass($1)`,
      [sql.replace(/^select \* from /, '')],
    )
    return found && new HistoryTable(found.sql)
  }

  /**
   * A Migrator does not tell a migration which table it uses. But it has just read that table, so in a
   * transaction it holds a lock on it, and it has made sure that the table names only `known` migrations.
   */
  static async find(db: Kysely<unknown>, known: ReadonlySet<string>): Promise<HistoryTable | undefined> {
    const candidates = await runSql<{ sql: string }>(
      db,
      `select (pg_identify_object('pg_class'::regclass, c.oid, 0)).identity as sql
       from pg_class c
       where c.relkind = 'r' and not c.relrowsecurity and c.oid in (
           select attrelid from pg_attribute
           where attname in ('name', 'timestamp') and atttypid = 'varchar'::regtype group by 1 having count(*) = 2)
         and has_schema_privilege(c.relnamespace, 'usage') and has_table_privilege(c.oid, 'select')
         and ${db.isTransaction ? 'c.oid in (select relation from pg_locks where pid = pg_backend_pid())' : 'c.relnatts = 2'}`,
    )
    const fitting: HistoryTable[] = []
    for (const { sql } of candidates) {
      const rows = await runSql<{ name: string }>(db, `select name from ${sql} limit ${known.size + 1}`)
      if (rows.every(({ name }) => known.has(name))) fitting.push(new HistoryTable(sql))
    }
    return fitting.length === 1 ? fitting[0] : undefined
  }

  read<DB>(db: Kysely<DB>): Promise<HistoryRow[]> {
    return runSql(db, `select name, "timestamp" from ${this.sql}`)
  }

  /** Makes the table hold `rows` again, after a rollback has taken back what the Migrator wrote. */
  async restore(trx: Kysely<unknown>, rows: readonly HistoryRow[]): Promise<void> {
    await runSql(
      trx,
      `with wanted as (select * from json_to_recordset($1::text::json) as given (name text, "timestamp" text)),
       undone as (delete from ${this.sql} where name not in (select name from wanted))
       insert into ${this.sql} (name, "timestamp")
       select * from wanted where name not in (select name from ${this.sql})`,
      [JSON.stringify(rows)],
    )
  }
}
