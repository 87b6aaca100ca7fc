import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { Kysely, sql } from 'kysely'
import { RlsDialect } from '../../lib/index.js'
import { init, loadConfig } from '../../lib/inspect/index.js'
import { registryOf } from '../../lib/policy/registry.js'
import { rejection } from '../support/rejection.js'
import { runCli } from '../support/run-cli.js'
import { scratchDatabase } from '../support/scratch-database.js'
import { scratchProject } from '../support/scratch-project.js'
import { HELPDESK } from './helpdesk.js'

describe('init --tenant', () => {
  describe('on a running app', () => {
    let scratch, cwd, printed, source
    const cli = (line: string) => runCli(line.split(' '), { cwd, env: { DATABASE_URL: scratch.url } })
    before(async () => {
      scratch = await scratchDatabase('owner')
      await scratch.query(HELPDESK)
      cwd = scratchProject({ 'package.json': JSON.stringify({ name: scratch.name }) }).cwd
      printed = await cli('init --tenant workspaces')
      source = readFileSync(join(cwd, 'rls.ts'), 'utf8')
    })
    after(() => scratch.drop())

    it('places each table, with a comment above it', () => {
      const lines = source.replace(/\n {2}\./g, '.').split('\n')
      const declared = lines.filter((line) => /^rls\.(table|view)/.test(line))
      for (const line of declared) expect(lines[lines.indexOf(line) - 1]).to.match(/^\/\/ \S/)
      expect(declared.map((line) => line.replace(/^rls\.|, rollout|'/g, ''))).to.have.members([
        'table(workspaces).isolateBy(id, workspaceId)',
        ...['billing.invoice_lines', 'customers', 'events', 'macros', 'workspace_members'].map(
          (name) => `table(${name}).isolateBy(workspace_id, workspaceId)`,
        ),
        'table(tags).isolateBy(owner_workspace, workspaceId)',
        'table(tickets).isolateBy(workspace_id, workspaceId).references(customer_id, customers.id).references(merged_into, tickets.id)',
        'table(replies).isolateThrough(ticket_id, tickets.id).references(quoted_id, replies.id)',
        'table(attachments).isolateThrough(reply_id, replies.id)',
        'table(reply_tags).isolateThrough(reply_id, replies.id).isolateThrough(tag_id, tags.id)',
        ...['countries', 'plans', 'plan_features'].map((name) => `table(${name}).unprotected()`),
        'table(changes).unprotected({ for: [insert] })',
        ...['addresses', 'referrals', 'sessions', 'users'].map((name) => `table(${name})`),
        ...(scratch.version >= 15 ? ['view(open_tickets)'] : []),
      ])
    })

    it('lists what it could not place, the members, and the rows that no tenant will see', () => {
      expect(printed.code).to.equal(0)
      for (const name of [
        'public.users',
        'public.referrals',
        'public.logins',
        'public.ticket_counts',
        'queue.jobs',
      ])
        expect(printed.stdout).to.include(`\n  ${name}: `)
      expect(printed.stdout).to.include('public.workspace_members looks like a membership table')
      expect(printed.stderr).to.equal(
        'warning: public.macros: no tenant will see a row whose workspace_id is NULL. If there are such rows, fill it in before you enforce.\n',
      )
    })

    it('migrates, passes check, audit and verify, and serves a tenant', async () => {
      for (const line of ['generate', 'migrate', 'check --fail-on warning', 'audit', 'verify']) {
        const { code, stdout, stderr } = await cli(line)
        expect(code, `${line}\n${stdout}${stderr}`).to.equal(0)
      }
      const rls: any = (await loadConfig({ cwd })).rls
      const db = new Kysely<any>({ dialect: new RlsDialect({ pool: scratch.pool(), rls }) })
      const count = async (from: string) => (await sql.raw(`select from ${from}`).execute(db)).rows.length
      await rls.run({ workspaceId: 1 }, async () => {
        const addTicket = (customer_id: number) =>
          db.insertInto('tickets').values({ workspace_id: 1, customer_id }).execute()
        await addTicket(1)
        expect((await rejection(addTicket(2))).message).to.include('rls_references_customer_id')
        const counts = await Promise.all(
          ['tickets', 'attachments', 'reply_tags', 'countries', 'users'].map(count),
        )
        expect(counts).to.eql([2, 1, 1, 1, 0])
        expect(await count("customers where email operator(extensions.=) 'ann@example.com'")).to.equal(1)
        expect((await rejection(count('changes'))).code).to.equal('42501')
      })
      expect(await rls.bypass(() => count('users'))).to.equal(2)
      expect(await scratch.query('select from attachments')).to.have.length(2)
    })

    it('is told of its closed tables by audit, which an older baseline still covers', async () => {
      const closedIn = (findings) => findings.filter(({ rule }) => rule === 'no-permissive-policy')
      const found = closedIn(JSON.parse((await cli('audit --format json')).stdout).findings)
      expect(found.map(({ severity }) => severity)).to.eql(['info'])
      expect(found[0].fix).not.to.include('revoke')
      const findings = found[0].objects.map(({ rule, object }) => ({ rule, object, severity: 'warning' }))
      writeFileSync(join(cwd, 'old.json'), JSON.stringify({ version: 1, findings }))
      const after = JSON.parse((await cli('audit --format json --baseline old.json')).stdout)
      expect([closedIn(after.findings), after.resolved]).to.eql([[], []])
    })

    it('overwrites no draft', async () => {
      const { code, stderr } = await cli('init --tenant workspaces')
      expect([code, readFileSync(join(cwd, 'rls.ts'), 'utf8')]).to.eql([2, source])
      expect(stderr).to.include('move rls.ts and rls.config.ts away')
    })
  })

  describe('on other schemas', () => {
    let scratch, db
    before(async () => {
      scratch = await scratchDatabase('owner')
      db = scratch.kysely()
    })
    after(() => scratch.drop())

    async function draft(schema: string, tenant: string, files = {}) {
      await scratch.query(`drop schema public cascade; create schema public; ${schema}`)
      const { cwd } = scratchProject(files)
      const result = await init({ cwd, db, tenant }).catch((error) => {
        expect(readdirSync(cwd)).to.eql([])
        throw error
      })
      const registry = registryOf((await loadConfig({ cwd })).rls).compiled()
      const placed = Object.fromEntries(
        result.draft!.tables.map(({ table, placement }) => [table.slice(7), placement]),
      )
      return { ...result, registry, placed, cwd }
    }

    it('goes by names where there is no foreign key', async () => {
      const { registry, placed } = await draft(
        `create table "Companies" (id uuid primary key); create table "Deals" ("companyId" uuid not null);
         create table imports (company_id integer)`,
        'Companies',
      )
      expect(registry.fields.map(({ name, type }) => [name, type])).to.eql([['companyId', 'uuid']])
      expect(placed).to.eql({ '"Companies"': 'column', '"Deals"': 'column', imports: 'closed' })
    })

    it('follows a circle of keys one way, and no key that only points', async () => {
      const { placed, registry } = await draft(
        `create table orgs (id integer primary key);
         create table files (id integer primary key, org_id integer not null references orgs);
         create table a (id integer primary key, file_id integer not null references files, b_id integer not null);
         create table b (id integer primary key, a_id integer not null references a, parent_id integer references b);
         alter table a add foreign key (b_id) references b;
         create table users (id integer primary key, avatar_id integer references files on delete set null);
         create table likes (a_id integer references a, b_id integer references b);
         create table unchecked (file_id integer not null);
         alter table unchecked add foreign key (file_id) references files not valid`,
        'public.orgs',
      )
      expect(placed).to.include({
        a: 'parents',
        b: 'parents',
        users: 'closed',
        likes: 'closed',
        unchecked: 'closed',
      })
      expect(registry.parents.map(({ column }) => column)).to.eql(['file_id', 'a_id'])
    })

    it('gives a lead for each closed table, and shares no list that only they use', async () => {
      const { draft: drafted } = await draft(
        `create table orgs (id integer primary key); create table users (id integer primary key);
         create table blobs (id serial primary key, size integer);
         create table sites (id integer primary key, org_id integer not null references orgs, blob_id integer references blobs);
         create table visits (site_id integer not null);
         create table history (site_id integer references sites on delete set null);
         create table passkeys (user_id integer references users);
         create table queues (name text primary key); create table items (queue text references queues, payload text)`,
        'orgs',
      )
      const closed = drafted!.tables.filter(({ placement }) => placement === 'closed')
      expect(Object.fromEntries(closed.map(({ table, reason }) => [table.slice(7), reason]))).to.eql({
        blobs: 'public.sites refers to it, but none of its own columns leads to a tenant.',
        history: 'Its key to public.sites lets a row outlive its parent.',
        items: 'None of its columns leads to a tenant.',
        passkeys: 'Its rows seem to belong to users, in public.users, and not to tenants.',
        queues: 'None of its columns leads to a tenant.',
        users: 'It seems to hold users, who belong to no one tenant.',
        visits: 'site_id seems to refer to public.sites. With a foreign key, isolateThrough could follow it.',
      })
    })

    it('gives a next step above each closed table, and lines that work', async () => {
      const { cwd } = await draft(
        `create table orgs (id integer primary key); create table users (id integer primary key);
         create table blobs (id serial primary key, size integer); create table loose (payload text);
         create table sites (id integer primary key, org_id integer not null references orgs, blob_id integer references blobs, n integer, unique (id, n));
         create table history (site_id integer references sites on delete set null);
         create table defaulted (site_id integer references sites on delete set default);
         create table cursors (last_site integer references sites);
         create table wide (a integer, b integer, foreign key (a, b) references sites (id, n));
         create table late (site_id integer); alter table late add foreign key (site_id) references sites not valid;
         create table passkeys (user_id integer references users)`,
        'orgs',
      )
      const source = readFileSync(join(cwd, 'rls.ts'), 'utf8')
      const above = (name: string) => new RegExp(`(^//.*\\n)+(?=rls.table\\('${name}')`, 'm').exec(source)![0]
      for (const [name, step] of Object.entries({
        users: 'Users who belong to several tenants',
        blobs: 'add a tenant column',
        loose: 'Leave it closed',
        history: 'Once the parent is deleted, only rls.bypass() reaches it',
        defaulted: 'another action',
        cursors: ".isolateThrough('last_site', 'sites.id')",
        wide: 'add a tenant column',
        late: 'Validate the constraint late_site_id_fkey',
        passkeys: 'optional userId',
      }))
        expect(above(name), name).to.include(step)
      expect(above('blobs')).to.include('can point at any row of it')
      expect(above('loose')).not.to.include('can point at')

      const taken = scratchProject({
        'rls.ts': source.replace(/^\/\/ (rls.table\('history'.*)\n.*/m, '$1'),
        'rls.config.ts': readFileSync(join(cwd, 'rls.config.ts'), 'utf8'),
      })
      const { parents } = registryOf((await loadConfig({ cwd: taken.cwd })).rls).compiled()
      expect(parents.map(({ table, column }) => [table.name, column])).to.eql([['history', 'site_id']])
    })

    it("checks each key between tenants' tables that does not hold the tenant already", async () => {
      const { registry } = await draft(
        `create table orgs (id integer primary key); create table users (id integer primary key);
         create table files (id integer primary key, org_id integer not null references orgs, unique (org_id, id));
         create table posts (
           org_id integer not null references orgs, user_id integer references users, cover_id integer references files,
           file_id integer references files, foreign key (org_id, file_id) references files (org_id, id))`,
        'orgs',
      )
      expect(registry.references.map(({ column }) => column)).to.eql(['cover_id'])
    })

    it('warns of a key of several columns that leaves out the tenant', async () => {
      const { warnings } = await draft(
        `create table orgs (id integer primary key);
         create table plans (org_id integer not null references orgs, a text, b text, unique (a, b), unique (org_id, a));
         create table runs (
           org_id integer not null references orgs, a text, b text,
           constraint open foreign key (a, b) references plans (a, b), foreign key (org_id, a) references plans (org_id, a))`,
        'orgs',
      )
      expect(warnings).to.have.length(1)
      expect(warnings?.[0]).to.include("public.runs: the foreign key open can point at another tenant's row")
    })

    it('keeps odd names as text, also under CamelCasePlugin', async () => {
      const odd = `it's.*/\n\${x}\``
      const { registry } = await draft(
        `create table orgs (id text primary key);
         create table "${odd}" ("The Id" integer primary key, org_id varchar(9) not null references orgs);
         create table line_items (odd_id integer not null references "${odd}");
         create table address_2 (org_id text not null references orgs)`,
        'orgs',
        { 'db.ts': "import { CamelCasePlugin } from 'kysely'\nnew CamelCasePlugin()" },
      )
      expect(registry.boundaries.map(({ table }) => table.name)).to.have.members(['orgs', odd, 'address_2'])
      expect(registry.parents[0]).to.deep.include({
        column: 'odd_id',
        key: 'The Id',
        parent: { schema: 'public', name: odd },
      })
    })

    it("takes no login's name for its roles, and warns of a login that would lose its rows", async () => {
      const { name } = await scratch.createLogin('user')
      const { registry, warnings } = await draft(
        `create table orgs (id integer primary key); grant usage on schema public to ${name}; grant select on orgs to ${name}`,
        'orgs',
        { 'package.json': JSON.stringify({ name: scratch.name }) },
      )
      expect([registry.role, registry.bypassRole]).to.eql([scratch.role('tenant'), scratch.role('bypass')])
      expect(warnings?.[0]).to.include(`no rows after the first migration: ${name}.`)
    })

    it('opens no closed table for a trigger that reads it, and says so', async () => {
      const { placed, warnings } = await draft(
        `create table orgs (id integer primary key); create table users (email text);
         create function look() returns trigger language plpgsql as $$ begin perform from public.users; return new; end $$;
         create trigger look before insert on orgs for each row execute function look()`,
        'orgs',
      )
      expect(placed.users).to.equal('closed')
      expect(warnings?.[0]).to.include('Trigger look of public.orgs needs select on public.users')
    })

    it('refuses a tenant that it cannot use, and writes nothing', async () => {
      for (const [schema, message] of [
        ['', 'The database has no tables'],
        ['create table teams (id integer primary key)', 'most others refer to are public.teams'],
        ['create table orgs (a integer, b integer, primary key (a, b))', 'a primary key of one column'],
        ['create table orgs (id date primary key)', 'a key of type date'],
        [
          'create table orgs (id integer primary key); create policy own on orgs using (true)',
          'kysely-rls import',
        ],
      ])
        expect((await rejection(draft(schema, 'orgs'))).message).to.include(message)
    })
  })
})
