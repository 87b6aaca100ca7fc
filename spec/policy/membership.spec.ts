import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { CamelCasePlugin } from 'kysely'
import { check } from '../../lib/inspect/index.js'
import { migrate } from '../../lib/migration/index.js'
import { migrateTo } from '../support/migrate.js'
import { rejection } from '../support/rejection.js'
import type { ScratchDatabase } from '../support/scratch-database.js'
import {
  ACME,
  ADA,
  BEA,
  BETA,
  connect,
  emptyRegistry,
  MAX,
  MEMBERSHIP,
  NOBODY,
  OLGA,
  SUE,
  teamDatabase,
  teamRegistry,
} from './team-app.js'

describe('a membership', () => {
  let scratch: ScratchDatabase
  const rules = async (rls) => (await check({ db: scratch.kysely(), rls })).map(({ rule }) => rule)
  beforeEach(async () => {
    scratch = await teamDatabase()
  })
  afterEach(() => scratch.drop())

  it('lets no member write its table without managedBy', async () => {
    const rls = emptyRegistry(scratch)
    rls.membership('members', { tenant: 'org_id', user: 'user_id', field: 'userId' })
    const { as } = await connect(scratch, rls)
    expect(await as(SUE, 'select count(*)::int from members')).to.deep.equal([4])
    expect(await as(OLGA, `insert into members values ('${ACME}', 9, 'member')`)).to.equal('refused')
    expect(await as(OLGA, `update members set role = 'admin'`)).to.equal(0)
    expect(await as(OLGA, 'delete from members')).to.equal(0)
  })

  it("binds the user's own policies on its table to the ranks, and counts no unknown rank", async () => {
    await scratch.query(`insert into members values ('${ACME}', ${NOBODY}, 'guest')`)
    const { rls, members } = teamRegistry(scratch)
    const own = (eb, ctx) => eb('user_id', '=', ctx.userId)
    rls
      .table('members')
      .isolateBy('org_id', members, { alsoVisible: own })
      .permissive('own', { for: ['update', 'delete'], using: own })
    const { as, ids } = await connect(scratch, rls)
    expect(await as(MAX, 'delete from members')).to.equal(1)
    expect(await as(MAX, `update members set role = 'admin'`)).to.equal('refused')
    expect(await as(MAX, `update members set org_id = '${BETA}'`)).to.equal('refused')
    expect(await as(SUE, 'select status from members')).to.deep.equal(['suspended'])
    expect(await as(SUE, `update members set status = 'active'`)).to.equal(0)
    expect(await ids(NOBODY, 'projects')).to.deep.equal([])
  })

  it('takes enum and integer ranks, another schema and a plugin', async () => {
    await scratch.query(`
      create schema "odd app"; set search_path = "odd app";
      create type grade as enum ('it''s low', 'high');
      create table team_seats (team_code varchar(9), user_id int, seat_grade grade);
      create table club_seats (club_id bigint, user_id int, level int);
      create table team_docs (id int primary key, team_code varchar(9), club_id bigint);
      create table doc_pages (id int, doc_id int references team_docs);
      insert into team_seats values ('a', 1, 'high'), ('a', 2, 'it''s low'), ('a', 3, 'high');
      insert into club_seats values (7, 1, -1), (7, 2, 5);
      insert into team_docs values (1, 'a', 7), (2, 'b', 7); insert into doc_pages values (1, 1), (2, 2)`)
    const rls = emptyRegistry(scratch, { schema: 'odd app', plugins: [new CamelCasePlugin()] })
    const who = { user: 'userId', field: 'userId' }
    const teams = rls.membership('teamSeats', {
      ...who,
      tenant: 'teamCode',
      rank: { column: 'seatGrade', order: ["it's low", 'high'] },
    })
    const clubs = rls.membership('clubSeats', {
      ...who,
      tenant: 'clubId',
      rank: { column: 'level', order: [-1, 5] },
      managedBy: 5,
    })
    rls
      .table('teamDocs')
      .isolateBy('clubId', clubs)
      .restrictive('high', { using: (eb) => teams.has(eb.ref('teamCode'), 'high') })
    rls.table('docPages').isolateThrough('docId', 'teamDocs.id')
    const { ids } = await connect(scratch, rls)
    expect(await ids(1, '"odd app".doc_pages')).to.deep.equal([1])
    for (const user of [2, 3]) expect(await ids(user, '"odd app".doc_pages')).to.deep.equal([])
    expect(await rules(rls)).to.deep.equal([])
  })

  it('keeps its functions from other logins, and the forced children of its table from the owner', async () => {
    await scratch.query(`
      alter table members add id serial unique; create table badges (member_id int references members (id));
      insert into badges select id from members`)
    const { rls } = teamRegistry(scratch)
    rls.table('badges').isolateThrough('member_id', 'members.id')
    const { as } = await connect(scratch, rls)
    expect(await as(BEA, 'select count(*)::int from badges')).to.deep.equal([2])
    expect(await scratch.query('select from badges')).to.have.length(0)
    const other = await scratch.createLogin('other')
    const error = await rejection(scratch.admin(`set role ${other.name}; select rls_members_tenants()`))
    expect(error.code).to.equal('42501')
  })

  it('migrates a change of its ranks, and all the way down', async () => {
    await migrateTo(scratch, teamRegistry(scratch).rls)
    const { rls } = teamRegistry(
      scratch,
      {},
      { rank: { column: 'role', order: ['admin', 'owner'] }, where: undefined },
    )
    const { ids, folder } = await connect(scratch, rls)
    expect([
      await ids(MAX, 'projects'),
      await ids(ADA, 'projects'),
      await ids(SUE, 'projects'),
    ]).to.deep.equal([[], [1], [1]])
    expect(await rules(rls)).to.deep.equal([])
    const down = () => migrate({ db: scratch.kysely(), rls, folder, action: 'down' })
    await down()
    expect(await rules(teamRegistry(scratch).rls)).to.deep.equal([])
    await down()
    expect(await scratch.query(`select from pg_proc where proname like 'rls\\_%'`)).to.have.length(0)
  })

  it('goes on from a lock of version 1, and only then writes version 2', async () => {
    const version = (folder) => JSON.parse(readFileSync(join(folder, 'rls.lock.json'), 'utf8')).version
    const first = emptyRegistry(scratch)
    first.table('templates').isolateBy('org_id', 'orgId', { alsoVisible: (eb) => eb('org_id', 'is', null) })
    expect(version(await migrateTo(scratch, first))).to.equal(1)
    const { rls } = teamRegistry(scratch)
    expect(version(await migrateTo(scratch, rls))).to.equal(2)
    expect(await rules(rls)).to.deep.equal([])
  })

  it('works for a role whose grants are made by hand', async () => {
    const role = scratch.role('app')
    await scratch.query(
      `create role ${role}; grant ${role} to current_user; grant select on members, projects to ${role}`,
    )
    const rls = emptyRegistry(scratch, { grants: false })
    rls.table('projects').isolateBy('org_id', rls.membership('members', MEMBERSHIP))
    expect(await (await connect(scratch, rls)).ids(MAX, 'projects')).to.deep.equal([1])
  })

  it('follows a rename of its tenant column, up and down', async () => {
    const registry = (tenant) => {
      const rls = emptyRegistry(scratch)
      rls.table('projects').isolateBy('org_id', rls.membership('members', { ...MEMBERSHIP, tenant }))
      return rls
    }
    await migrateTo(scratch, registry('org_id'))
    await scratch.query('alter table members rename org_id to team_id')
    const rls = registry('team_id')
    const { ids, folder } = await connect(scratch, rls)
    expect(await ids(MAX, 'projects')).to.deep.equal([1])
    expect(await rules(rls)).to.deep.equal([])
    await migrate({ db: scratch.kysely(), rls, folder, action: 'down' })
    await scratch.query('alter table members rename team_id to org_id')
    expect(await rules(registry('org_id'))).to.deep.equal([])
  })

  it('fails to migrate with a column that the table lacks', async () => {
    const { rls } = teamRegistry(scratch, {}, { user: 'person_id' })
    expect((await rejection(migrateTo(scratch, rls))).message).to.include('person_id')
  })
})
