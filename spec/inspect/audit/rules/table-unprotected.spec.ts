import { createRls } from '../../../../lib/index.js'
import { casesFor, DENIED, ORG } from '../scenario.js'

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
    fixed: '',
  })

  faulty('a conventional tenant column that no policy names', {
    setup: files('tenant_id int'),
    probe: FILES,
    object: 'public.files',
    harm: 'x,y',
    fixed: '',
  })

  faulty('a table that refers to the tenants under another name', {
    setup: `create table orgs (id int primary key); insert into orgs values (1), (2); alter table orgs enable row level security;
    create policy own on orgs using (id = ${ORG}); ${files('holder int references orgs')}`,
    probe: FILES,
    object: 'public.files',
    harm: 'x,y',
    fixed: '',
  })

  faulty('a table that the registry does not declare', {
    setup: files('size int'),
    options: { rls: registry() },
    probe: FILES,
    object: 'public.files',
    harm: 'x,y',
    fixed: DENIED,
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
      fixed: '',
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
    fixed: '',
  })

  sound("the Migrator's tables under other names", {
    setup: `create table history (name varchar(255) primary key, timestamp varchar(255));
      create table turns (id varchar(255) primary key, is_locked int); grant select on history, turns to :app`,
    options: { rls: registry() },
  })
})
