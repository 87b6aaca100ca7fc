import { expect } from 'chai'
import { sql } from 'kysely'
import { createRls } from '../../lib/index.js'
import { check, repairSql } from '../../lib/inspect/index.js'
import { skip } from '../support/skip.js'
import { sampleApp } from './sample-app.js'

const LINES = '"Bill ing"."Line""s"'

/** What changed, the SQL that changes it, and the finding. APP, ADMIN and OTHER stand for the roles. */
const DRIFTS: [string, string, object][] = [
  [
    'moved parentheses',
    'alter policy logic on notes using (a or (b and c))',
    { rule: 'policy-differs', declared: 'using ((a or b) and c)', actual: 'using ((a OR (b AND c)))' },
  ],
  [
    "a string's case",
    "alter policy title on notes using (title = 'admin')",
    { rule: 'policy-differs', actual: "using (((title)::text = 'admin'::text))" },
  ],
  [
    "a policy's role",
    'alter policy title on notes to OTHER',
    { rule: 'policy-differs', declared: 'to APP', actual: 'to OTHER' },
  ],
  ['a policy opened to everyone', 'alter policy title on notes to public', { actual: 'to public' }],
  [
    'a changed check',
    `alter policy rls_isolate_org on ${LINES} with check (true)`,
    { rule: 'policy-differs', object: LINES, actual: 'with check (true)' },
  ],
  [
    'an added check',
    'alter policy title on notes with check (true)',
    { declared: null, actual: 'with check (true)' },
  ],
  [
    "a policy's kind",
    'drop policy logic on notes; create policy logic on notes as restrictive for select using ((a or b) and c)',
    { declared: 'as permissive', actual: 'as restrictive' },
  ],
  [
    "a policy's command",
    'drop policy logic on notes; create policy logic on notes using ((a or b) and c)',
    { declared: 'for select', actual: 'for all' },
  ],
  [
    'a lost clause',
    'drop policy logic on notes; create policy logic on notes for select',
    { rule: 'policy-differs', actual: null },
  ],
  ['a dropped policy', 'drop policy rls_isolate_org on notes', { rule: 'policy-missing', actual: null }],
  [
    'a policy that nobody declared, whose name would end a comment',
    'create policy "x\n; drop table notes; --\r;" on notes as restrictive using (true)',
    { rule: 'policy-undeclared', declared: null, actual: 'as restrictive for all to public using (true)' },
  ],
  [
    'RLS turned off',
    'alter table notes disable row level security',
    { rule: 'rls-differs', actual: 'disabled' },
  ],
  [
    'RLS turned on for a shared table',
    'alter table countries enable row level security',
    { rule: 'rls-differs', object: 'public.countries' },
  ],
  [
    'FORCE turned off',
    `alter table ${LINES} no force row level security`,
    { rule: 'force-differs', object: LINES },
  ],
  [
    'FORCE turned on',
    'alter table members force row level security',
    { rule: 'force-differs', object: 'public.members', actual: 'forced' },
  ],
  [
    'a changed default',
    'alter table notes alter org set default 1',
    { rule: 'default-differs', actual: '1' },
  ],
  [
    'a dropped default',
    'alter table notes alter org drop default',
    { rule: 'default-differs', actual: null },
  ],
  [
    'a revoked grant',
    'revoke delete on notes from APP',
    { rule: 'grant-missing', declared: 'select, insert, update, delete', actual: 'insert, select, update' },
  ],
  ["the bypass role's grant", 'revoke insert on countries from ADMIN', { rule: 'grant-missing' }],
  ['usage on a schema', 'revoke usage on schema "Bill ing" from APP', { object: '"Bill ing"' }],
  ['usage on a sequence', 'revoke usage on notes_id_seq from APP', { object: 'public.notes_id_seq' }],
  ['TRUNCATE', 'grant truncate on notes to APP', { rule: 'grant-extra' }],
  [
    'a column grant',
    'grant update (name) on countries to APP',
    { rule: 'grant-extra', declared: 'select', actual: 'select, update (name)' },
  ],
  ['a grant to PUBLIC', 'grant select, delete on countries to public', { rule: 'grant-extra' }],
  [
    'a protected table that every login can read',
    'grant select on notes to public',
    { rule: 'grant-extra', severity: 'warning', declared: null, actual: 'select' },
  ],
  ['a lesser grant', 'grant references on notes to APP', { rule: 'grant-extra', severity: 'warning' }],
]

describe('what check finds', () => {
  let app: Awaited<ReturnType<typeof sampleApp>>
  const withRoles = (text: string) =>
    text.replace(/\b(APP|ADMIN|OTHER)\b/g, (name) => app[name.toLowerCase()])
  const findsAndRepairs = async (change: string, expected: object, as = app.scratch.query) => {
    await as(withRoles(change))
    const findings = await check(app)
    await as(repairSql(findings))
    expect(findings).to.have.length(1)
    expect(findings[0]).to.include({ severity: 'error', ...JSON.parse(withRoles(JSON.stringify(expected))) })
    expect(await check(app)).to.deep.equal([])
  }

  before(async () => {
    app = await sampleApp('owner')
  })
  after(() => app.scratch.drop())

  for (const [name, change, expected] of DRIFTS) {
    it(`reports and repairs ${name}`, () => findsAndRepairs(change, expected))
  }

  for (const [change, widens] of [
    ['revoke delete on notes from APP', true],
    ['revoke usage on notes_id_seq from APP', true],
    ['drop policy logic on notes', true],
    ['alter policy logic on notes using (false)', true],
    ['create policy frozen on notes as restrictive using (false)', true],
    ['alter table countries enable row level security', true],
    ['alter table members force row level security', true],
    ['alter policy logic on notes using (true)', false],
    ['alter policy title on notes to public', false],
    ['drop policy rls_isolate_org on notes', false],
    ['create policy open on notes using (true)', false],
    ['alter table notes disable row level security', false],
    ['grant truncate on notes to APP', false],
  ] as const) {
    it(`${widens ? 'marks' : 'does not mark'} the repair of \`${change}\` as widening`, async () => {
      await app.scratch.query(withRoles(change))
      const findings = await check(app)
      await app.scratch.query(repairSql(findings))
      expect(findings.map((finding) => finding.widens)).to.deep.equal([widens])
      expect(repairSql(findings).includes('-- Widens access.')).to.equal(widens)
    })
  }

  it('says that a repair undoes a grant on columns', async () => {
    await app.scratch.query(
      withRoles('revoke update on notes from APP; grant update (title) on notes to APP'),
    )
    const repair = repairSql(await check(app))
    await app.scratch.query(`${repair} ${withRoles('revoke update (title) on notes from APP')}`)
    expect(repair).to.include('Widens access. The role has only update (title), and this opens every column.')
  })

  it('names the owner where a grant by this login would do nothing', async () => {
    const owner = app.scratch.role('owner')
    await app.scratch.admin(
      withRoles(`alter schema "Bill ing" owner to OTHER; grant usage on schema "Bill ing" to ${owner};
        revoke usage on schema "Bill ing" from APP`),
    )
    await app.scratch.query(repairSql(await check(app)))
    const findings = await check(app)
    await app.scratch.admin(repairSql(findings))
    await app.scratch.admin(`alter schema "Bill ing" owner to ${owner}`)
    expect(findings.map(({ fix }) => fix).join()).to.include(`Run this as its owner, ${app.other}.`)
    expect(await check(app)).to.deep.equal([])
  })

  it('reports and repairs a view that no longer obeys the policies', async function () {
    if (app.scratch.version < 15) skip(this, 'security_invoker needs PostgreSQL 15')
    await findsAndRepairs('create or replace view titles as select title from notes', {
      rule: 'view-not-invoker',
      object: 'public.titles',
    })
    await app.scratch.query(
      'revoke select on titles from public; alter view titles set (security_invoker = on)',
    )
    expect(await check(app)).to.deep.equal([])
  })

  it('reports and repairs a role that ignores the policies', () =>
    findsAndRepairs(
      'alter role APP superuser bypassrls',
      { rule: 'role-exempt', object: 'APP', actual: 'superuser bypassrls' },
      app.scratch.admin,
    ))

  it('reports and repairs a bypass role that cannot bypass', () =>
    findsAndRepairs('alter role ADMIN nobypassrls', { rule: 'bypass-role-bound' }, app.scratch.admin))

  it('repairs everything at once, a dropped role included', async () => {
    await app.scratch.admin(withRoles('drop owned by APP; drop role APP'))
    await app.scratch.query('drop policy logic on notes; alter table notes disable row level security')
    const findings = await check(app)
    expect(findings[0]).to.include({ rule: 'role-missing', object: app.app })
    expect(findings[0].fix).to.contain(`create role "${app.app}" nologin;`)
    await app.scratch.query(repairSql(findings))
    expect(await check(app)).to.deep.equal([])
  })

  it('lets PUBLIC have what is declared on a shared table', async () => {
    await app.scratch.query('grant select on countries to public')
    expect(await check(app)).to.deep.equal([])
  })

  it('shows both sides in the message', async () => {
    await app.scratch.query('alter policy logic on notes using (a)')
    const findings = await check(app)
    await app.scratch.query(repairSql(findings))
    expect(findings[0].message).to.equal(
      'Policy "logic" differs in using.\nregistry: using ((a or b) and c)\ndatabase: using (a)',
    )
  })

  it('warns of a policy on an undeclared table, and never drops it', async () => {
    await app.scratch.query(`
      create table theirs (); alter table theirs enable row level security; create policy p on theirs using (true);
      create schema far; create table far.t (); alter table far.t enable row level security;
      create policy p on far.t using (true)`)
    const findings = await check(app)
    await app.scratch.query(repairSql(findings))
    const again = await check(app)
    await app.scratch.query('drop table theirs; drop schema far cascade')
    expect(findings).to.have.length(1)
    expect(findings[0]).to.include({
      rule: 'policy-undeclared',
      severity: 'warning',
      object: 'public.theirs',
    })
    expect(again).to.deep.equal(findings)
  })

  it('names who granted what the owner cannot revoke', async () => {
    await app.scratch.admin(
      withRoles(
        'grant truncate on notes to OTHER with grant option; set role OTHER; grant truncate on notes to APP',
      ),
    )
    const findings = await check(app)
    await app.scratch.admin(withRoles('revoke truncate on notes from OTHER cascade'))
    expect(findings.map(({ fix }) => fix)).to.deep.equal([
      `-- Revoke what ${app.other} granted on public.notes, as that role.`,
    ])
  })

  it('gives advice, and no SQL, where the registry does not fit the tables', async () => {
    const rls = createRls<any>({ grants: false }).withContext({ org: 'integer' })
    rls.table('gone')
    rls.table('titles')
    rls.view('countries')
    rls.table('members', { force: false }).restrictive('rls_isolate_org', { using: sql`renamed = 1` })
    rls
      .table('members')
      .permissive('rls_allow', { to: 'no such role', using: sql`true`, withCheck: sql`true` })
    const errors = (await check({ db: app.db, rls })).filter(({ severity }) => severity === 'error')
    expect(
      errors
        .filter(({ fix }) => /^--.*$/.test(fix))
        .map(({ object, message }) => [object, message.split('\n')[0]]),
    ).to.deep.equal([
      ['"no such role"', 'The role does not exist.'],
      ['public.gone', 'The table does not exist.'],
      [
        'public.members',
        'Policy "rls_isolate_org" differs in using, withCheck. PostgreSQL refuses the declared one: column "renamed" does not exist.',
      ],
      ['public.titles', 'It is declared as a table, but is a view.'],
      ['public.countries', 'It is declared as a view, but is a table.'],
    ])
  })
})
