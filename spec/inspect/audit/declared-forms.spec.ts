import { expect } from 'chai'
import { sql } from 'kysely'
import { audit } from '../../../lib/inspect/audit/index.js'
import {
  ACME,
  BETA,
  connect,
  emptyRegistry,
  MAX,
  MEMBERSHIP,
  teamDatabase,
  teamRegistry,
} from '../../policy/team-app.js'

const MORE_TABLES = `
  create table labels (id int primary key, org_id uuid not null references orgs); create index on labels (org_id);
  create table labelled (task_id int not null references tasks, label_id int not null references labels, primary key (task_id, label_id));
  create table reports (id int primary key, org_id uuid not null references orgs); create index on reports (org_id);
  create table api_keys (id int primary key, org_id uuid not null references orgs, hash text unique); create index on api_keys (org_id)`

describe('audit of memberships, parents, shared rows and functions', () => {
  let scratch
  afterEach(() => scratch?.drop())

  async function found(rls?) {
    const { findings } = await audit({ db: scratch.kysely(), rls, roles: [scratch.role('app')] })
    return findings
      .filter(({ rule }) => rule !== 'no-full-backup')
      .map(({ severity, rule, object, message }) => `${severity} ${rule} ${object}: ${message}`)
  }

  const SETUPS = {
    'an owner that is no superuser': ['owner', () => ({}), {}],
    'a superuser and a bypass role': ['superuser', () => ({ bypass: { role: scratch.role('admin') } }), {}],
    'a bypass by policies, and a reader': [
      'owner',
      () => ({ bypass: { role: scratch.role('admin'), by: 'policies' }, readers: [scratch.role('backup')] }),
      {},
    ],
    'members that nobody manages': ['owner', () => ({}), { managedBy: undefined, where: undefined }],
  } as const

  for (const [title, [login, options, membership]] of Object.entries(SETUPS)) {
    it(`finds nothing with ${title}, with the registry or without`, async () => {
      scratch = await teamDatabase(login)
      const { rls } = teamRegistry(scratch, options(), membership)
      await connect(scratch, rls)
      expect(await found(rls)).to.deep.equal([])
      expect(await found()).to.deep.equal([])
    })
  }

  it('finds nothing in a link table, a head office, a key that is looked up, or a function', async () => {
    scratch = await teamDatabase()
    await scratch.query(MORE_TABLES)
    const rls = emptyRegistry(scratch).withContext({
      branches: { type: 'uuid[]', optional: true },
      keyHash: { type: 'text', optional: true },
    })
    const members = rls.membership('members', MEMBERSHIP)
    const isLarge = rls.function('is_large', {
      args: { id: 'integer' },
      returns: 'boolean',
      body: ({ args }) => sql`${args.id} > 100`,
    })
    rls.table('projects').isolateBy('org_id', members)
    rls.table('labels').isolateBy('org_id', members, { alsoVisible: (eb) => isLarge({ id: eb.ref('id') }) })
    rls.table('tasks').isolateThrough('project_id', 'projects.id')
    rls.table('labelled').isolateThrough('task_id', 'tasks.id').isolateThrough('label_id', 'labels.id')
    rls
      .table('reports')
      .isolateBy('org_id', 'orgId', { alsoVisible: (eb, ctx) => eb('org_id', '=', eb.fn.any(ctx.branches)) })
    rls.table('api_keys').isolateBy('org_id', 'orgId', {
      allow: 'insert',
      alsoVisible: (eb, ctx) => eb('hash', '=', ctx.keyHash),
    })
    await connect(scratch, rls)
    expect(await found(rls)).to.deep.equal([])
    expect(await found()).to.deep.equal([])
  })

  it('reports a policy that was meant to share rows across a membership', async () => {
    scratch = await teamDatabase()
    const rls = emptyRegistry(scratch)
    const members = rls.membership('members', MEMBERSHIP)
    rls.table('templates').isolateBy('org_id', members)
    const { ids } = await connect(scratch, rls)
    await scratch.query('create policy shared on templates for select using (org_id is null)')
    expect(await ids(MAX, 'templates')).to.deep.equal([1])
    expect((await found(rls)).join()).to.match(/^warning dead-policy public.templates: [^:]*$/)
  })

  it('reports members who can promote themselves once the limit on ranks is dropped', async () => {
    scratch = await teamDatabase()
    const { rls } = teamRegistry(scratch)
    const { as } = await connect(scratch, rls)
    await scratch.query(`drop policy rls_rank_update on members;
      create policy own on members for update using (user_id = nullif(current_setting('rls.user_id', true), '')::int)`)
    expect(await as(MAX, "update members set role = 'owner' where user_id = 3")).to.equal(1)
    expect((await found(rls)).join()).to.contain('error trusted-table-writable public.members')
  })

  it("asks for an index on a membership's user, and on the key to a parent", async () => {
    scratch = await teamDatabase()
    await scratch.query('alter table members drop constraint members_pkey; drop index tasks_project_id_idx')
    const { rls } = teamRegistry(scratch)
    await connect(scratch, rls)
    const { findings } = await audit({ db: scratch.kysely(), rls })
    const missing = findings.filter(({ rule }) => rule === 'missing-index')
    expect(missing.map(({ object, detail }) => `${object} ${detail}`)).to.deep.equal([
      'public.members user_id',
      'public.tasks project_id',
    ])
    await scratch.query(missing.map(({ fix }) => fix).join(''))
    expect(await found(rls)).to.deep.equal([])
  })

  it('advises a form of alsoVisible that an index answers', async () => {
    scratch = await teamDatabase()
    await scratch.query(MORE_TABLES)
    const rls = emptyRegistry(scratch)
    rls.table('labels').isolateBy('org_id', 'orgId')
    rls
      .table('reports')
      .isolateBy('org_id', 'orgId', { alsoVisible: () => sql`id in (select id from labels)` })
    await connect(scratch, rls)
    const fixes = async () =>
      (await audit({ db: scratch.kysely(), rls })).findings
        .filter(({ rule }) => rule === 'or-defeats-index')
        .map(({ fix }) => fix)
    expect((await fixes()).join())
      .to.include('any(array(')
      .and.not.include('Put the tenant')
    await scratch.query(`alter policy rls_isolate_org_id_select on reports
      using (org_id = nullif(current_setting('rls.org_id', true), '')::uuid or id = any(array(select id from labels)))`)
    expect(await fixes()).to.eql([])
    const plan = await scratch
      .kysely()
      .transaction()
      .execute(async (trx) => {
        await sql.raw(`set local role "${scratch.role('app')}"; set local enable_seqscan = off`).execute(trx)
        return await sql`explain select * from reports`.execute(trx)
      })
    expect(JSON.stringify(plan.rows)).to.include('BitmapOr')
  })

  it('leaves the repair of a generated policy to check', async () => {
    scratch = await teamDatabase()
    const { rls } = teamRegistry(scratch)
    await connect(scratch, rls)
    await scratch.query('alter policy rls_isolate_org_id_by_members_delete on templates using (true)')
    const { findings } = await audit({ db: scratch.kysely(), rls })
    const { fix } = findings.find(({ rule }) => rule === 'write-always-true')!
    expect(fix).to.match(/^-- .*check --sql.*(\n-- .+)*$/)
  })

  for (const isChecked of [false, true]) {
    it(`${isChecked ? 'accepts' : 'reports'} the far end of a link table ${isChecked ? 'with' : 'without'} references()`, async () => {
      scratch = await teamDatabase()
      await scratch.query(`${MORE_TABLES}; insert into labels values (1, '${ACME}'), (2, '${BETA}')`)
      const { rls, members } = teamRegistry(scratch)
      rls.table('labels').isolateBy('org_id', members)
      const links = rls.table('labelled').isolateThrough('task_id', 'tasks.id')
      if (isChecked) links.references('label_id', 'labels.id')
      const { as } = await connect(scratch, rls)
      expect(await as(MAX, 'insert into labelled values (1, 1)')).to.equal(1)
      expect(await as(MAX, 'insert into labelled values (1, 2)')).to.equal(isChecked ? 'refused' : 1)
      const { findings } = await audit({ db: scratch.kysely(), rls })
      expect(findings.filter(({ rule }) => rule !== 'no-full-backup').map(({ fix }) => fix)).to.deep.equal(
        isChecked ? [] : ['-- Declare .references("label_id", "labels.id") on public.labelled.'],
      )
    })
  }
})
