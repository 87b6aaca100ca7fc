import { expect } from 'chai'
import { sql } from 'kysely'
import { ALL, having, ORG, tenantDatabase, USER } from './tenant-database.js'

describe('verify: contexts with more than a tenant', () => {
  const t = tenantDatabase()
  const FIELDS = {
    userId: 'integer',
    level: { type: 'text', schema: { enum: ['member', 'admin'] } },
    requestId: 'uuid',
  }
  const NOTES = `
    create table members (org_id int, user_id int, admin boolean, primary key (org_id, user_id));
    insert into members values (1, 10, false), (1, 11, true), (2, 20, false), (2, 21, true);
    create table invoices (id int primary key, org_id int not null, author_id int not null);
    insert into invoices values (1, 1, 10), (2, 2, 20)`
  const start = (using: any) =>
    t.start(
      NOTES,
      (rls) => {
        rls.table('members').isolateBy('org_id', 'orgId')
        rls.table('invoices').isolateBy('org_id', 'orgId', { allow: 'none' }).permissive('own', { using })
      },
      {},
      FIELDS,
    )
  const policies = {
    'the author': (eb: any, ctx: any) => eb('author_id', '=', ctx.userId),
    'a level': (eb: any, ctx: any) => eb(ctx.level, '=', 'admin'),
    'an admin among the members': (_: any, ctx: any) =>
      sql`exists (select from members m where m.user_id = ${ctx.userId} and m.admin)`,
  }

  for (const [name, using] of Object.entries(policies)) {
    it(`finds the other fields that a policy for ${name} needs, and so tests the boundary behind it`, async () => {
      await start(using)
      expect(having('holds', await t.table())).to.eql(ALL)
      await t.scratch.query('drop policy rls_isolate_org_id on invoices')
      expect(having('leaks', await t.table())).to.eql(ALL)
    })
  }

  it('needs named contexts for a value that it cannot guess', async () => {
    await start((eb: any, ctx: any) => eb(ctx.userId, '=', 4711))
    expect((await t.table()).verdict).to.equal('untested')
    const rest = { userId: 4711, level: 'member', requestId: crypto.randomUUID() }
    const contexts = { a: { orgId: 1, ...rest }, b: { orgId: 2, ...rest } }
    expect(having('holds', await t.table({ contexts }))).to.eql(ALL)
  })

  it('finds a hole that opens for admins alone', async () => {
    await start(policies['the author'])
    await t.handWrite({ select: `using (org_id = ${ORG} or current_setting('rls.level', true) = 'admin')` })
    await t.scratch.query('drop policy own on invoices')
    expect(having('leaks', await t.table())).to.eql(['select'])
  })
})

describe('verify: tables with other policies', () => {
  const t = tenantDatabase('owner')
  const contexts = { alice: { orgId: 1, userId: 1 }, bob: { orgId: 1, userId: 2 } }
  const start = (more = '') =>
    t.start(
      `create table teams (id int, user_id int); insert into teams values (1, 1), (2, 2), (3, 1), (3, 2);
       create table docs (id int primary key, team_id int not null, body text);
       insert into docs values (1, 1, 'alice'), (2, 2, 'bob'), (3, 3, 'both'); ${more}`,
      (rls) => {
        rls.table('teams').unprotected()
        rls.table('docs').permissive('member', {
          using: (_: any, ctx: any) => sql`team_id in (select id from teams where user_id = ${ctx.userId})`,
        })
      },
      {},
      { userId: 'integer' },
    )
  const docs = () => t.table({ contexts }, 'public.docs')

  it('needs no named contexts', async () => {
    await start()
    expect(having('holds', await t.table({}, 'public.docs'))).to.eql(ALL)
  })

  it('holds under a membership policy, and reports the rows that two contexts share', async () => {
    await start()
    const { tables, findings } = await t.verify({ contexts })
    expect(having('holds', tables[0])).to.eql(ALL)
    expect(tables[0].shared).to.eql([{ contexts: ['alice', 'bob'], count: 1, keys: [{ id: '3' }] }])
    expect(findings.map(({ rule, severity, message }) => [rule, severity, message])).to.eql([
      ['shared-rows', 'info', 'alice and bob both see 1 sampled row: {"id":"3"}'],
    ])
  })

  const planted = {
    select: `for select using (${USER} is null)`,
    insert: 'for insert with check (true)',
    delete: 'for delete using (true)',
    update: 'for update using (true) with check (false)',
    move: 'for update using (false) with check (true)',
  }
  for (const [attempt, policy] of Object.entries(planted)) {
    it(`finds a hole for ${attempt}`, async () => {
      await start()
      await t.scratch.query(`create policy hole on docs ${policy}`)
      const table = await docs()
      expect(having('leaks', table)).to.eql([attempt])
      await t.replay(table.attempts.find(({ verdict }) => verdict === 'leaks')!)
    })
  }

  it('finds a view that shows one context the rows of another', async () => {
    await start()
    await t.scratch.admin('create view v as select * from docs; grant select on v to public')
    expect(having('leaks', await docs())).to.eql(['select public.v'])
    await t.scratch.admin('drop view v')
  })

  it('finds a foreign key that points at a row which the writer cannot see', async () => {
    await start('alter table docs add parent_id int references docs')
    expect(having('leaks', await docs())).to.eql(['foreign key'])
  })

  it('never holds when the contexts share everything, and leaks when RLS is off', async () => {
    await start()
    await t.scratch.query('create policy hole on docs for select using (true)')
    expect(await docs()).to.include({
      verdict: 'untested',
      reason: 'select: the named contexts see the same rows',
    })
    await t.scratch.query('alter table docs disable row level security')
    expect((await docs()).verdict).to.equal('leaks')
  })

  it('covers a table under RLS that the registry does not declare', async () => {
    await start(`
      create table extra (id int primary key, user_id int); insert into extra values (1, 1), (2, 2);
      alter table extra enable row level security; grant all on extra to public;
      create policy own on extra using (user_id = ${USER}) with check (true)`)
    expect(having('leaks', await t.table({ contexts }, 'public.extra'))).to.eql(['insert', 'move'])
  })

  it('runs each context as its own role, given the function for a role per user', async () => {
    await start()
    const role = ({ userId }: any) => t.scratch.role(`user${userId}`)
    const roles = [1, 2].map((userId) => role({ userId }))
    await t.scratch.admin(`
      ${roles.map((name) => `create role ${name} in role ${t.app} role ${t.scratch.role('owner')};`).join('')}
      alter policy member on docs using (right(current_user, 1) = team_id::text)`)
    expect((await docs()).verdict).to.equal('untested')
    expect(having('holds', await t.table({ contexts, role }, 'public.docs'))).to.eql(ALL)
  })
})
