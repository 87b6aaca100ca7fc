import { expect } from 'chai'
import { check } from '../../lib/inspect/index.js'
import { migrateTo } from '../support/migrate.js'
import { rejection } from '../support/rejection.js'
import type { ScratchDatabase } from '../support/scratch-database.js'
import { ACME, connect, emptyRegistry, teamDatabase } from './team-app.js'

const acme = { orgId: ACME, userId: 1 }
const DROP = 'alter table tasks drop constraint if exists tasks_project_id_fkey'
const ADD = `${DROP}, add constraint tasks_project_id_fkey foreign key`

const WEAK_KEYS = {
  'no key': DROP,
  'a key that is not valid': `${ADD} (project_id) references projects not valid`,
  'a key that sets a default': `${ADD} (project_id) references projects on delete set default`,
  'a key to another table': `${ADD} (project_id) references templates`,
  'a key on another column': `${ADD} (id) references projects`,
  'a key of two columns': `create unique index on projects (id, name); ${ADD} (project_id, title) references projects (id, name)`,
}

describe('isolateThrough', () => {
  let scratch: ScratchDatabase
  let rls: any
  beforeEach(async () => {
    scratch = await teamDatabase()
    rls = emptyRegistry(scratch)
    rls.table('projects').isolateBy('org_id', 'orgId')
    rls.table('tasks').isolateThrough('project_id', 'projects.id')
  })
  afterEach(() => scratch.drop())

  it('fails migrate and check without a sound foreign key', async () => {
    for (const [name, weaken] of Object.entries(WEAK_KEYS)) {
      await scratch.admin(weaken)
      const { message } = await rejection(migrateTo(scratch, rls))
      expect(message, name).to.match(
        /foreign key from (public\.)?tasks \(project_id\) to (public\.)?projects \(id\)/,
      )
    }
    await scratch.admin(`${ADD} (project_id) references projects`)
    await migrateTo(scratch, rls)
    const db = scratch.kysely()
    expect(await check({ db, rls })).to.deep.equal([])
    for (const [name, weaken] of Object.entries(WEAK_KEYS)) {
      await scratch.admin(weaken)
      const found = (await check({ db, rls })).map(({ rule, severity, object }) => [rule, severity, object])
      expect(found, name).to.deep.equal([['foreign-key-missing', 'error', 'public.tasks']])
    }
  })

  it('fails migrate and check where inheritance gets around the key', async () => {
    const db = scratch.kysely()
    const found = async () => (await check({ db, rls })).map(({ rule, object }) => `${rule} ${object}`)
    // A tenant that may write the heir could make a second project 1 there, and gain its tasks.
    const heir = 'create table old_projects () inherits (projects)'
    await scratch.query(heir)
    expect((await rejection(migrateTo(scratch, rls))).message).to.include('inherit')
    await scratch.query('drop table old_projects')
    await migrateTo(scratch, rls)
    await scratch.query(heir)
    expect(await found()).to.deep.equal(['foreign-key-missing public.tasks'])

    await scratch.query(`drop table old_projects; create table old_tasks () inherits (tasks);
      alter table old_tasks add foreign key (project_id) references projects;
      create table older_tasks () inherits (old_tasks)`)
    expect(await found()).to.deep.equal(['foreign-key-missing public.older_tasks'])
  })

  it('takes partitioned tables at both ends', async () => {
    await scratch.query(`
      create table boards (id int primary key, org_id uuid) partition by list (id);
      create table cards (id int, board_id int references boards) partition by list (id);
      create table all_boards partition of boards default; create table all_cards partition of cards default;
      insert into boards select id, org_id from projects; insert into cards values (1, 1), (2, 2)`)
    rls.table('boards').isolateBy('org_id', 'orgId')
    rls.table('cards').isolateThrough('board_id', 'boards.id')
    expect(await (await connect(scratch, rls)).ids(acme, 'cards')).to.deep.equal([1])
    expect(await check({ db: scratch.kysely(), rls })).to.deep.equal([])
  })

  it('needs both parents of a link, and writes none to a shared one', async () => {
    await scratch.query(`
      create table uses (id serial, task_id int references tasks, step_id int references steps);
      insert into uses (task_id, step_id) values (1, 1), (1, 2), (2, 1), (1, 3), (1, null)`)
    rls.table('templates').isolateBy('org_id', 'orgId', { alsoVisible: (eb) => eb('org_id', 'is', null) })
    rls.table('steps').isolateThrough('template_id', 'templates.id')
    rls.table('uses').isolateThrough('task_id', 'tasks.id').isolateThrough('step_id', 'steps.id')
    const { as, ids } = await connect(scratch, rls)
    expect(await ids(acme, 'uses')).to.deep.equal([1, 4])
    expect(await as(acme, 'insert into uses values (9, 1, 1)')).to.equal(1)
    for (const ends of ['1, 2', '2, 1', '1, 3', '1, null'])
      expect(await as(acme, `insert into uses values (9, ${ends})`)).to.equal('refused')
  })

  it('shows shared rows where `allow` closes the rest, and a child only with its parent', async () => {
    rls
      .table('templates')
      .isolateBy('org_id', 'orgId', { allow: 'none', alsoVisible: (eb) => eb('org_id', 'is', null) })
    rls.table('steps').isolateThrough('template_id', 'templates.id', { allow: 'select' })
    const { ids } = await connect(scratch, rls)
    for (const who of [acme, null])
      expect([await ids(who, 'templates'), await ids(who, 'steps')]).to.deep.equal([[3], [3]])
  })
})
