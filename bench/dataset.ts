import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Kysely, PostgresDialect, sql } from 'kysely'
import { type GenerateOptions, generate, migrate } from 'kysely-rls/migration'
import pg from 'pg'
import { formsRegistry, formsTablesSql, type Size } from './forms-data.js'
import { createRegistry, ROWS, TENANTS } from './schema.js'
import { type KeyType, skewedRegistry, skewedTablesSql } from './skewed-data.js'

function equalTablesSql(): string {
  const rows = `select n, n % ${TENANTS}, 'row ' || n from generate_series(0, ${ROWS - 1}) n order by 2, 1`
  return `
    create table items (id integer not null, org_id integer not null, title text not null);
    insert into items ${rows};
    alter table items add primary key (id);
    create index on items (org_id, id);
    create table documents (id integer not null, project_id integer not null, title text not null);
    insert into documents ${rows};
    alter table documents add primary key (id);
    create index on documents (project_id);
    create table members (user_id integer, project_id integer, primary key (user_id, project_id));
    insert into members select u, (u + k) % ${TENANTS} from generate_series(0, ${TENANTS - 1}) u, generate_series(0, 2) k;
    create table events (id integer generated always as identity, org_id integer not null, title text not null)`
}

async function load(
  db: Kysely<unknown>,
  name: string,
  tables: string,
  rls: GenerateOptions['rls'],
): Promise<void> {
  await sql.raw(tables).execute(db)
  const folder = mkdtempSync(join(tmpdir(), 'kysely-rls-bench-'))
  try {
    await generate({ rls, folder })
    await migrate({ db, rls, folder, migrator: { migrationTableName: `${name}_migration` } })
  } finally {
    rmSync(folder, { recursive: true })
  }
}

/** Fills a server, and makes the logins `web`, which the policies bind, and `unprotected`, which they do not. */
export async function loadDataset(
  url: string,
  wanted: { equal: boolean; skewed: readonly KeyType[]; sizes: readonly Size[] },
): Promise<void> {
  const db = new Kysely({ dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString: url }) }) })
  if (wanted.equal) await load(db, 'equal', equalTablesSql(), createRegistry())
  for (const type of wanted.skewed) await load(db, type, skewedTablesSql(type), skewedRegistry(type))
  for (const size of wanted.sizes) await load(db, `of_${size}`, formsTablesSql(size), formsRegistry(size))
  await sql`create role web login in role app_user; create role unprotected login bypassrls in role app_user`.execute(
    db,
  )
  await sql`vacuum (freeze, analyze)`.execute(db)
  await sql`checkpoint`.execute(db)
  await db.destroy()
}
