import { expect } from 'chai'
import { CamelCasePlugin } from 'kysely'
import { addTenantColumn } from '../../../lib/migration/index.js'
import { rejection } from '../../support/rejection.js'
import { type Declare, useProject } from '../project.js'

const TABLES = `
  create table projects (id int primary key, org_id bigint not null);
  create table tasks (id int primary key, project_id int not null references projects on delete cascade, edits int default 0);
  create table links (id int, project_id int references projects on delete set null deferrable initially deferred)
    partition by list (id);
  create table links_rest partition of links default;
  create function count_edit() returns trigger language plpgsql as 'begin new.edits := new.edits + 1; return new; end';
  create trigger count_edit before update on tasks for each row execute function count_edit();
  insert into projects values (1, 1), (2, 2);
  insert into tasks values (10, 1), (20, 2);
  insert into links values (1, 1), (2, null)`

const protect =
  (tasks: (table: any) => unknown): Declare =>
  (rls) => {
    rls.table('projects').isolateBy('org_id', 'orgId')
    tasks(rls.table('tasks'))
  }
const byParent = protect((tasks) => tasks.isolateThrough('project_id', 'projects.id'))

describe('addTenantColumn, for an owner whose tables are forced', () => {
  const project = useProject('owner', TABLES)
  const THROUGH = { through: 'project_id' }

  it('fills the column unseen by triggers, and lets isolateBy take over', async () => {
    const p = project()
    await p.migrate(byParent)
    p.tableMigration(
      (db) => addTenantColumn(db, 'tasks', 'org_id', THROUGH),
      'alter table tasks drop column org_id',
    )
    await p.latest()
    expect(await p.asOrg(1, 'select id from tasks')).to.eql([10])
    await p.migrate(protect((tasks) => tasks.isolateBy('org_id', 'orgId', { default: true })))

    await p.asOrg(1, 'insert into tasks values (11, 1); update tasks set id = id where id = 11')
    expect(await p.admin('select id, org_id, edits from tasks order by id')).to.eql([
      { id: 10, org_id: '1', edits: 0 },
      { id: 11, org_id: '1', edits: 1 },
      { id: 20, org_id: '2', edits: 0 },
    ])
    expect((await rejection(p.asOrg(1, 'insert into tasks values (12, 2)'))).code).to.equal('23503')
    expect((await rejection(p.admin('insert into tasks values (12, 2)'))).code).to.equal('23502')
    expect(
      await p.admin(
        "select from pg_indexes where tablename = 'tasks' and indexdef like '%(org_id, project_id)'",
      ),
    ).to.have.length(1)

    await p.down()
    await p.down()
    expect(await p.asOrg(2, 'select id from tasks')).to.eql([20])
  })

  it('has children follow a parent that moves or goes, as the old key says, with one key on the parent', async () => {
    const p = project()
    await addTenantColumn(p.kysely(), 'tasks', 'org_id', THROUGH)
    const camel = p.kysely().withPlugin(new CamelCasePlugin())
    await addTenantColumn(camel, 'links', 'tenantId', { through: 'projectId', from: 'orgId' })
    expect(await p.admin("select from pg_indexes where tablename = 'projects'")).to.have.length(2)

    await p.query('update projects set org_id = 3 where id = 1')
    expect(await p.query('select org_id from tasks where id = 10')).to.eql([{ org_id: '3' }])
    await p.query('delete from projects where id = 1')
    expect(await p.query('select id from tasks')).to.eql([{ id: 20 }])
    expect(await p.query('table links order by id')).to.eql([
      { id: 1, project_id: null, tenant_id: '3' },
      { id: 2, project_id: null, tenant_id: null },
    ])
  })

  it('names what is wrong with its arguments, and changes nothing', async () => {
    const p = project()
    await p.migrate(byParent)
    const before = await p.snapshot()
    for (const [table, column, options, message] of [
      ['nope', 'org_id', THROUGH, 'there is no table'],
      ['tasks', 'edits', THROUGH, 'already has a column edits'],
      ['tasks', 'org_id', { through: 'id' }, 'has no foreign key on id alone'],
      ['tasks', 'tenant', THROUGH, 'public.projects has no column tenant'],
      ['tasks', 'org_id', { ...THROUGH, from: 'id' }, 'already holds the tenant'],
      ['tasks', 'org_id', { parent: 'projects' }, 'unknown option "parent"'],
      ['tasks', 'org_id', {}, '`through` must be a string'],
      ['tasks', 'org_id', undefined, 'the fourth argument'],
    ] as [string, string, any, string][]) {
      const error = await rejection(addTenantColumn(p.kysely(), table, column, options))
      expect(error.code).to.equal('RLS_ARGUMENT_INVALID')
      expect(error.message).to.include(message)
    }
    expect(await p.snapshot()).to.eql(before)
  })
})
