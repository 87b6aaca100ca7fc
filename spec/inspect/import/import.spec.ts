import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { Kysely, sql } from 'kysely'
import { readCatalog } from '../../../lib/catalog/read-catalog.js'
import { RlsDialect } from '../../../lib/index.js'
import { check, type ImportResult, importDatabase, loadConfig } from '../../../lib/inspect/index.js'
import { catalogSnapshot } from '../../support/catalog-snapshot.js'
import { runCli } from '../../support/run-cli.js'
import { type ScratchDatabase, scratchDatabase } from '../../support/scratch-database.js'
import { scratchProject } from '../../support/scratch-project.js'
import { typeErrors } from './type-errors.js'

const ANN = '00000000-0000-4000-8000-000000000001'
const BOB = '00000000-0000-4000-8000-000000000002'

const TABLES = `
  create schema auth;
  create function auth.uid() returns uuid language sql stable as $$
    select coalesce(nullif(current_setting('request.jwt.claim.sub', true), ''),
      (nullif(current_setting('request.jwt.claims', true), '')::jsonb ->> 'sub'))::uuid $$;
  create schema lookup;
  create function lookup.setting() returns bigint language plpgsql stable as $$
    begin return current_setting('app.Org_ID', true)::bigint; end $$;
  create function lookup.org() returns bigint language sql stable return lookup.setting();
  create function unused() returns text language sql as $$ select current_setting('app.unused') $$;
  create table todos (id int, user_id uuid, title varchar(20), at timestamptz);
  create table teams (id int, org bigint);
  create table closed (id int);
  create table dormant (id int);
  create table plain (id int);
  create table crowded (id int);
  create schema "Sales.EU";
  create table "Sales.EU"."Order Lines" ("Org Id" bigint, at date) partition by range (at);
  create table "Sales.EU".rest partition of "Sales.EU"."Order Lines" default;
  create view titles as select title from todos`

const policies = (member: string, guest: string) => `
  set search_path = lookup, public;
  ${['todos', 'teams', 'closed', 'crowded', '"Sales.EU"."Order Lines"', '"Sales.EU".rest']
    .map((table) => `alter table ${table} enable row level security;`)
    .join('')}
  alter table todos force row level security;
  create policy "Users can read their own todos." on todos for select to ${member}
    using ((select auth.uid()) = user_id);
  create policy "It's theirs to add" on todos for insert to ${member}, "${guest}" with check (auth.uid() = user_id);
  create policy odd on todos as restrictive for update
    using (title <> E'a\\r\\nb \` \${x} \\\\ ''q''' and at > '2020-01-01 00:00+05') with check (id > 0);
  create policy "only a check" on todos as restrictive with check (id <> 13);
  create policy joined on todos for delete
    using (exists (select from teams t join closed c using (id) where t.id = todos.id));
  create policy org on teams using (org = org() and current_setting('application_name') <> 'x');
  create policy bare on teams;
  create policy "bare limit" on teams as restrictive for insert;
  create policy "By Org" on "Sales.EU"."Order Lines"
    using ("Org Id" = any(current_setting('app.orgs')::bigint[]));
  create policy asleep on dormant using (id in (select id from plain));
  ${Array.from({ length: 200 }, (_, i) => `create policy p${i} on crowded using (id = ${i});`).join('')}`

describe('import, of a database that has grown for years', () => {
  let scratch: ScratchDatabase
  let member: string
  let cwd: string
  let result: ImportResult
  let untouched: unknown
  const cli = async (url: string, ...argv: string[]) => {
    const { code, stdout, stderr } = await runCli(argv, { cwd, env: { DATABASE_URL: url } })
    expect(code, stdout + stderr).to.equal(0)
  }
  const secured = async (database: ScratchDatabase) => {
    const { relations } = await readCatalog(database.kysely(), ['policies'])
    return {
      tables: relations
        .filter(({ enabled }) => enabled)
        .map(({ schema, name, forced, policies }) => ({ schema, name, forced, policies })),
      views: relations.flatMap(({ name, view }) => (view ? { name, securityInvoker: view.invoker } : [])),
    }
  }

  before(async () => {
    scratch = await scratchDatabase('owner')
    member = scratch.role('member')
    await scratch.query(`create role ${member}; create role "${scratch.role('A Guest')}"; ${TABLES}`)
    await scratch.query(`${policies(member, scratch.role('A Guest'))}
      grant ${member} to current_user; grant select on todos to ${member}; grant usage on schema auth to ${member};
      ${scratch.version >= 15 ? 'alter view titles set (security_invoker)' : ''}`)
    await scratch.admin(`insert into todos (id, user_id) values (1, '${ANN}'), (2, '${BOB}');
      alter database ${scratch.name} set search_path = lookup, public`)
    untouched = await catalogSnapshot(scratch)
    cwd = scratchProject({
      'migrations/2020_tables.ts': `import { sql } from 'kysely'
        export const up = (db) => sql.raw(${JSON.stringify(TABLES)}).execute(db)`,
    }).cwd
    result = await importDatabase({ db: scratch.kysely(), out: cwd, role: member })
  })
  after(() => scratch.drop())

  it('writes a config, a registry, a migration and a lock, and changes nothing in the database', async () => {
    expect(readdirSync(cwd).sort()).to.deep.equal(['migrations', 'rls.config.ts', 'rls.ts'])
    expect(readdirSync(join(cwd, 'migrations')).sort().join()).to.match(
      /^2020_tables\.ts,[^,]+\.rls\.sql,rls\.lock\.json$/,
    )
    expect(result).to.include({ tables: 6, policies: 209, views: scratch.version >= 15 ? 1 : 0 })
    expect(await catalogSnapshot(scratch)).to.deep.equal(untouched)
  })

  it('writes TypeScript that compiles', () => {
    expect(typeErrors([join(cwd, 'rls.ts'), join(cwd, 'rls.config.ts')])).to.deep.equal([])
  })

  it('leaves check clean, and generate with nothing to do', async () => {
    const { rls } = await loadConfig({ cwd })
    expect(await check({ db: scratch.kysely(), rls })).to.deep.equal([])
    await cli(scratch.url, 'generate', '--check')
  })

  it('infers fields from the policies and from the functions that they call', () => {
    expect(readFileSync(join(cwd, 'rls.ts'), 'utf8')).to.contain(`.withContext({
  orgId: { type: 'bigint', setting: 'app.Org_ID' },
  orgs: { type: 'bigint[]', setting: 'app.orgs' },
  claims: { type: 'jsonb', setting: 'request.jwt.claims' },
})`)
  })

  it('gives a registry that scopes queries', async () => {
    const rls: any = (await loadConfig({ cwd })).rls
    const db = new Kysely<any>({ dialect: new RlsDialect({ pool: scratch.pool(), rls }) })
    const idsOf = (sub: string) =>
      rls.run(
        { orgId: 1, orgs: [], claims: { sub } },
        async () => (await sql`select id from todos`.execute(db)).rows,
      )
    expect([await idsOf(ANN), await idsOf(BOB)]).to.deep.equal([[{ id: 1 }], [{ id: 2 }]])
  })

  it('says what it could not declare as it stands', () => {
    expect(result.warnings).to.have.length(5)
    expect(result.warnings.join('\n'))
      .to.contain('Policy "bare" on public.teams has no clause. It is declared with `false`')
      .and.contain('Policy "bare limit" on public.teams has no clause. It is declared with `true`')
      .and.contain('public.dormant has policies, but row-level security is off')
      .and.contain('"application_name"')
    expect(readFileSync(join(cwd, 'rls.ts'), 'utf8')).to.contain("//   .permissive('asleep', {")
  })

  it('names the functions that it leaves unwatched, however deep the call', () => {
    expect(result.unwatched).to.deep.equal(['auth.uid()', 'lookup.org()', 'lookup.setting()'])
    expect(result.warnings.join('\n')).to.contain('unwatched: auth.uid(), lookup.org(), lookup.setting().')
    expect(readFileSync(join(cwd, 'rls.ts'), 'utf8')).to.contain('// - lookup.setting()')
  })

  it('gives a new database the same policies, under another search_path', async () => {
    const fresh = await scratchDatabase()
    try {
      await cli(fresh.url, 'migrate', 'latest')
      const expected: any = await secured(scratch)
      const [bare, limit] = expected.tables.find(({ name }) => name === 'teams').policies
      bare.using = 'false'
      limit.withCheck = 'true'
      expect(await secured(fresh)).to.deep.equal(expected)
      await cli(fresh.url, 'check', '--fail-on', 'info')
    } finally {
      await fresh.drop()
    }
  })

  it('migrates the database that it read, after the migrations that have run there, and down again', async () => {
    await scratch.query(`alter database ${scratch.name} reset search_path`)
    const project = scratchProject({ 'migrations/zzz.ts': 'export async function up() {}' })
    const elsewhere = scratchProject()
    await scratch.query(`
      create table kysely_migration (name varchar(255) primary key, timestamp varchar(255) not null);
      insert into kysely_migration values ('zzz', '2020-01-01T00:00:00.000Z')`)
    const { written } = await importDatabase({ db: scratch.kysely(), out: elsewhere.cwd })
    for (const path of written) project.write(path.slice(elsewhere.cwd.length), readFileSync(path))
    cwd = project.cwd

    const before = await secured(scratch)
    await cli(scratch.url, 'migrate', 'latest')
    await cli(scratch.url, 'check', '--fail-on', 'info')
    await cli(scratch.url, 'migrate', 'down')
    expect(await secured(scratch)).to.deep.equal(before)
  })
})
