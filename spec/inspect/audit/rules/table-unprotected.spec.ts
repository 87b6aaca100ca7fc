import { createRls } from '../../../../lib/index.js'
import { casesFor, DENIED, isolate, ORG } from '../scenario.js'

const files = (column: string) => `
  create table files (name text, ${column}); insert into files values ('x', 1), ('y', 2); grant select on files to :app`
const FILES = 'select name from files'

function registry(shared?: string) {
  const rls = createRls<any>().withContext({ org: 'integer' })
  rls.table('notes').isolateBy('org_id', 'org')
  if (shared) rls.table(shared).unprotected()
  return rls
}

describe('audit: table-unprotected', () => {
  const { faulty, sound } = casesFor('table-unprotected', 'error')

  faulty('a table with the column that other policies isolate by', {
    setup: `alter table notes rename org_id to shop_id; ${files('shop_id int')}`,
    probe: FILES,
    object: 'public.files',
    harm: 'x,y',
    fixed: 'x',
  })

  faulty('a conventional tenant column that no policy names', {
    setup: files('tenant_id int'),
    probe: FILES,
    object: 'public.files',
    harm: 'x,y',
  })

  faulty('a table that refers to the tenants under another name', {
    setup: `create table orgs (id int primary key); insert into orgs values (1), (2); alter table orgs enable row level security;
    create policy own on orgs using (id = ${ORG}); ${files('holder int references orgs')}`,
    probe: FILES,
    object: 'public.files',
    harm: 'x,y',
    fixed: 'x',
  })

  faulty('a table that the registry does not declare', {
    setup: files('size int'),
    options: { rls: registry() },
    probe: FILES,
    object: 'public.files',
    harm: 'x,y',
  })

  faulty('a tenant column in a table declared unprotected, as a warning', {
    setup: files('org_id int'),
    options: { rls: registry('files') },
    probe: FILES,
    object: 'public.files',
    severity: 'warning',
    harm: 'x,y',
  })

  sound('a lookup table', { setup: files('size int'), probe: FILES, gives: 'x,y' })

  sound('a table declared unprotected', {
    setup: files('size int'),
    options: { rls: registry('files') },
    probe: FILES,
    gives: 'x,y',
  })

  sound('a table that is served only by a view that filters it', {
    setup: `${files('org_id int')}; revoke all on files from :app;
    create view mine with (security_barrier) as select name from files where org_id = ${ORG}; grant select on mine to :app`,
    probe: 'table mine',
    gives: 'x',
  })

  for (const column of ['company', 'tenant_slug', 'region']) {
    faulty(`a tenant column named ${column}`, {
      setup: `alter table notes rename org_id to ${column}; ${files(`${column} int`)}`,
      probe: FILES,
      object: 'public.files',
      harm: 'x,y',
      fixed: 'x',
    })
  }

  sound('a common name that a policy happens to compare with the context', {
    setup: `alter table notes rename org_id to status; ${files('status int')}`,
    probe: FILES,
    gives: 'x,y',
  })

  faulty("the details of a tenant's rows, as a warning", {
    setup: files('note int references notes'),
    probe: FILES,
    object: 'public.files',
    severity: 'warning',
    harm: 'x,y',
    fixed: 'x',
  })

  sound("the Migrator's tables under other names", {
    setup: `create table history (name varchar(255) primary key, timestamp varchar(255));
      create table turns (id varchar(255) primary key, is_locked int); grant select on history, turns to :app`,
    options: { rls: registry() },
  })

  const LINKS = `create table links (note int not null references notes, label text); insert into links values (1, 'x'), (2, 'y');
    grant select, insert, update, delete on links to :app;`

  faulty("a writable child of tenants' rows", {
    setup: LINKS,
    probe: 'delete from links',
    object: 'public.links',
    harm: 2,
    fixed: 1,
    keeps: ["insert into links values (1, 'z')", 'select label from links where note = 1'],
  })

  faulty('a writable child that is declared unprotected', {
    setup: LINKS,
    options: { rls: registry('links') },
    probe: 'delete from links',
    object: 'public.links',
    harm: 2,
  })

  faulty('a writable link between two protected tables', {
    setup: `create table tags (id int primary key, org_id int); insert into tags values (1, 1), (2, 2); ${isolate('tags')}
      create table links (note int references notes, tag int references tags); grant insert on links to :app`,
    probe: 'insert into links values (2, 2)',
    object: 'public.links',
    harm: 1,
  })

  faulty('a writable grandchild, below a child that is closed', {
    setup: `create table pages (id int primary key, note int not null references notes); insert into pages values (1, 1), (2, 2);
      create table lines (page int not null references pages); insert into lines values (1), (2); grant delete on lines to :app`,
    probe: 'delete from lines',
    object: 'public.lines',
    harm: 2,
  })

  faulty('a table whose owner column defaults to the caller', {
    setup: `${files(`holder int default nullif(current_setting('app.usr', true), '')::int`)}; grant insert on files to :app`,
    probe: FILES,
    object: 'public.files',
    harm: 'x,y',
    fixed: 'x',
    keeps: ["insert into files values ('z')"],
  })

  faulty("a log that a trigger fills from tenants' rows", {
    setup: `create table log (entry text); grant select, insert on log to :app;
      create function keep() returns trigger language plpgsql as 'begin insert into public.log values (new.body); return new; end';
      create trigger keep after update on notes for each row execute function keep(); update notes set author = author`,
    probe: 'table log',
    object: 'public.log',
    harm: 'a,b',
    advised: DENIED,
  })

  sound('a column whose default is the role, where no policy goes by roles', {
    setup: files('changed text default current_user'),
    probe: FILES,
    gives: 'x,y',
  })
})
