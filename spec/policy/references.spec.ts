import { expect } from 'chai'
import { check } from '../../lib/inspect/index.js'
import { migrate } from '../../lib/migration/index.js'
import type { ScratchDatabase } from '../support/scratch-database.js'
import { ACME, BETA, connect, emptyRegistry, MEMBERSHIP, OLGA, teamDatabase } from './team-app.js'

const acme = { orgId: ACME, userId: OLGA }

function registry(scratch: ScratchDatabase, bypass: unknown, boundary: string) {
  const rls = emptyRegistry(scratch, { bypass })
  const by = boundary === 'a field' ? 'orgId' : rls.membership('members', MEMBERSHIP)
  rls.table('templates').isolateBy('org_id', by, { alsoVisible: (eb) => eb('org_id', 'is', null) })
  rls
    .table('projects')
    .isolateBy('org_id', by)
    .references('template_id', 'templates.id')
    .references('next_task_id', 'tasks.id')
  rls.table('tasks').isolateThrough('project_id', 'projects.id').references('parent_id', 'tasks.id')
  return rls
}

describe('references', () => {
  let scratch: ScratchDatabase
  beforeEach(async () => {
    scratch = await teamDatabase()
    await scratch.query(`
      alter table projects add template_id bigint references templates, add next_task_id int references tasks;
      alter table tasks add parent_id int references tasks`)
  })
  afterEach(() => scratch.drop())

  for (const boundary of ['a field', 'a membership']) {
    it(`accepts only NULL and visible rows, in a tree and a circle too, under ${boundary}`, async () => {
      const bypass = boundary === 'a field' ? 'setting' : { role: scratch.role('all'), by: 'policies' }
      const rls = registry(scratch, bypass, boundary)
      const { as, folder } = await connect(scratch, rls)
      const writes = {
        'update projects set template_id = 1': 1,
        'update projects set template_id = 3': 1,
        'update projects set template_id = null': 1,
        'update projects set template_id = 2': 'refused',
        'update projects set template_id = 99': 'refused',
        'update projects set next_task_id = 1': 1,
        'update projects set next_task_id = 2': 'refused',
        'insert into tasks values (3, 1, null, 1)': 1,
        'insert into tasks values (3, 1, null, 2)': 'refused',
        'insert into tasks values (1, 1) on conflict (id) do update set parent_id = 2': 'refused',
        'insert into tasks values (3, 1, null, 3)': 1,
        'insert into tasks values (3, 1, null, null), (4, 1, null, 3)': 2,
        'with t as (insert into tasks values (3, 1) returning id) update projects set next_task_id = t.id from t': 1,
        'insert into tasks values (4, 1, null, 3), (3, 1, null, null)': 'refused',
      }
      for (const [text, result] of Object.entries(writes)) expect(await as(acme, text), text).to.equal(result)
      expect(await as('bypass', 'update projects set template_id = 2')).to.equal(2)

      const db = scratch.kysely()
      expect(await check({ db, rls })).to.deep.equal([])
      await migrate({ db, rls, folder, action: 'down' })
      expect(await scratch.query("select from pg_proc where proname like 'rls_sees%'")).to.deep.equal([])
    })
  }

  it('lets a row that already points at another tenant be read, mended and deleted', async () => {
    await scratch.query(`update projects set template_id = 2 where org_id <> '${BETA}'`)
    const { as, ids } = await connect(scratch, registry(scratch, undefined, 'a field'))
    expect(await ids(acme, 'projects')).to.deep.equal([1])
    expect(await as(acme, "update projects set name = 'x'")).to.equal('refused')
    expect(await as(acme, 'update projects set template_id = null')).to.equal(1)
    expect(await as(acme, 'delete from projects')).to.equal(1)
  })

  it('refuses a target that the role could not read', () => {
    const mistakes = {
      'is not declared': () => {},
      'has no permissive policy for select': (rls) => rls.table('templates'),
      'hides id with columns()': (rls) =>
        rls
          .table('templates')
          .isolateBy('org_id', 'orgId')
          .columns({ select: ['name'] }),
      "such as 'projects.id'": (rls) => rls.table('projects').references('next_task_id', 'tasks'),
      'is unprotected()': (rls) => rls.table('templates').references('id', 'projects.id').unprotected(),
    }
    for (const [message, declare] of Object.entries(mistakes)) {
      const rls = emptyRegistry(scratch)
      rls.table('projects').isolateBy('org_id', 'orgId').references('template_id', 'templates.id')
      declare(rls)
      expect(() => rls.validate()).to.throw(message)
    }
  })
})
