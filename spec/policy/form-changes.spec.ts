import { expect } from 'chai'
import { sql } from 'kysely'
import { withoutPolicies } from '../../lib/migration/index.js'
import { type Declare, type Project, useProject } from '../migration/project.js'
import { rejection } from '../support/rejection.js'

// The projects of these specs have one context field, `orgId`. Here it holds the user.
const TABLES = `
  create table members (org int, usr int, role text);
  create table projects (id int primary key, org int);
  create table tasks (id int, project_id int constraint parent references projects);
  insert into members values (10, 1, 'admin'), (20, 2, 'member');
  insert into projects values (1, 10), (2, 20); insert into tasks values (1, 1), (2, 2)`

const declare =
  ({ table = 'members', user = 'usr', parent = 'projects' } = {}): Declare =>
  (rls) => {
    const rank = { column: 'role', order: ['member', 'admin'] }
    const members = rls.membership(table, { tenant: 'org', user, field: 'orgId', rank, managedBy: 'admin' })
    rls.table(parent).isolateBy('org', members)
    rls.table('tasks').isolateThrough('project_id', `${parent}.id`)
  }

const closeTables: Declare = (rls) => ['members', 'projects', 'tasks'].map((table) => rls.table(table))

async function expectWorking(p: Project) {
  expect([await p.asOrg(1, 'select id from tasks'), await p.asOrg(2, 'select id from tasks')]).to.eql([
    [1],
    [2],
  ])
  expect(await p.check()).to.eql([])
}

describe('changing the tables of memberships and parents', () => {
  const project = useProject('owner', TABLES)
  let p: Project
  beforeEach(async () => {
    p = project()
    await p.migrate(declare())
  })

  const renames = {
    "the user's column": [
      'alter table members rename usr to who',
      'alter table members rename who to usr',
      { user: 'who' },
    ],
    "the membership's table": [
      'alter table members rename to seats',
      'alter table seats rename to members',
      { table: 'seats' },
    ],
    'a parent': [
      'alter table projects rename to boards',
      'alter table boards rename to projects',
      { parent: 'boards' },
    ],
  } as const
  for (const [what, [up, down, names]] of Object.entries(renames)) {
    it(`renames ${what}, up and down`, async () => {
      const before = await p.snapshot()
      p.tableMigration(up, down)
      await p.generate(declare(names))
      await p.latest()
      await expectWorking(p)
      await p.down()
      await p.down()
      expect(await p.snapshot()).to.eql(before)
      expect(await p.asOrg(2, 'select id from tasks')).to.eql([2])
    })
  }

  it('refuses a rename that the registry does not follow, which check reports too', async () => {
    p.tableMigration('alter table members rename usr to who')
    expect((await rejection(p.latest())).message).to.include('reads a column that does not exist')
    await expectWorking(p)
    await p.query('alter table members rename usr to who')
    expect((await p.check()).map(({ rule, declared }) => [rule, declared])).to.eql(
      Array(2).fill(['function-differs', 'public.members.usr']),
    )
  })

  it("refuses a migration that drops a parent's foreign key", async () => {
    p.tableMigration('alter table tasks drop constraint parent')
    expect((await rejection(p.latest())).message).to.include('no foreign key')
    await expectWorking(p)
  })

  const retype = (type: string) => (db) =>
    withoutPolicies(db, ['members', 'projects'], (trx) =>
      sql
        .raw(`alter table members alter org type ${type}; alter table projects alter org type ${type}`)
        .execute(trx),
    )

  it("widens the tenant column, and the functions' results follow", async () => {
    p.tableMigration(retype('bigint'))
    await p.latest()
    await expectWorking(p)
  })

  it('gives the tenant column another kind of type while the membership is out of the registry', async () => {
    await p.generate(closeTables)
    p.tableMigration(retype('text'))
    await p.migrate(declare())
    await expectWorking(p)
  })

  it("protects the membership's table again after it is rebuilt", async () => {
    p.tableMigration(
      'create table copy as table members; drop table members; alter table copy rename to members',
    )
    await p.latest()
    await expectWorking(p)
    expect(await p.asOrg(2, 'select usr from members')).to.eql([2])
  })

  it('takes the tables out of the registry, and drops them', async () => {
    await p.generate(() => {})
    p.tableMigration('drop table tasks, projects, members')
    await p.latest()
    expect(await p.query(`select from pg_proc where proname like 'rls\\_%'`)).to.eql([])
  })
})
