import { expect } from 'chai'
import { sql } from 'kysely'
import { createRls } from '../../../lib/index.js'
import { audit } from '../../../lib/inspect/audit/index.js'
import { verify } from '../../../lib/inspect/verify/index.js'
import { teamDatabase } from '../../policy/team-app.js'
import { migrateTo } from '../../support/migrate.js'

const TABLES = `
  create table spaces (id int primary key); create table people (id int primary key, name text);
  create table boards (id int primary key, space_id int not null references spaces);
  create table activity (id int primary key, space_id int not null references spaces,
    board_id int not null references boards, user_id int references people);
  insert into spaces values (1), (2); insert into people values (1), (2);
  insert into boards values (1, 1), (2, 2); insert into activity values (1, 1, 1, 1), (2, 2, 2, 2)`
const AUTHORS = () => sql`id in (select user_id from activity)`

describe("verify: a key inside a boundary that another table's policy trusts", () => {
  let scratch
  afterEach(() => scratch?.drop())

  async function start({
    form = 'isolateBy',
    user = true,
    checked = false,
    command = 'select',
    change = '',
  }) {
    scratch = await teamDatabase()
    await scratch.query(`${TABLES}; ${change}`)
    const rls: any = createRls<any>({ role: scratch.role('app') }).withContext({
      spaceId: { type: 'integer', optional: true },
      ...(user && { userId: { type: 'integer', optional: true } }),
    } as any)
    rls.table('boards').isolateBy('space_id', 'spaceId')
    const activity = rls.table('activity')
    if (form === 'isolateBy') activity.isolateBy('space_id', 'spaceId').references('board_id', 'boards.id')
    else activity.isolateThrough('board_id', 'boards.id')
    if (checked) activity.references('user_id', 'people.id')
    const people = rls.table('people').permissive('authors', { for: command, using: AUTHORS })
    if (user) people.permissive('self', { for: 'select', using: (eb, ctx) => eb('id', '=', ctx.userId) })
    await migrateTo(scratch, rls)
    const options = { db: scratch.kysely(), rls }
    const { tables, findings } = await verify({ ...options, tables: ['activity'] })
    return { options, findings, table: tables[0] }
  }

  for (const form of ['isolateBy', 'isolateThrough']) {
    for (const user of [true, false]) {
      const title = `under ${form}, ${user ? 'with' : 'without'} a user in the context`
      it(`leaks ${title}`, async () => {
        const { table, findings } = await start({ form, user })
        const leaks = table.attempts.filter(({ verdict }) => verdict === 'leaks')
        expect(leaks.map(({ constraint }) => constraint)).to.eql(['activity_user_id_fkey'])
        expect(leaks[0].reason).to.include('and then read its rows in public.people')
        expect(findings[0].fix).to.match(/references\(.user_id., .people\.id.\)/)
      })

      it(`holds with references() ${title}`, async () => {
        expect((await start({ form, user, checked: true })).table.verdict).to.equal('holds')
      })
    }
  }

  it('leaks where the column has no foreign key', async () => {
    const { table } = await start({ change: 'alter table activity drop constraint activity_user_id_fkey' })
    expect(table.attempts.find(({ verdict }) => verdict === 'leaks')?.reason).to.include('public.people')
  })

  it('is untested where only a write policy trusts it', async () => {
    const { table } = await start({ command: 'update' })
    expect(table.verdict).to.equal('untested')
    expect(table.reason).to.include('write policies trust')
  })

  for (const checked of [false, true]) {
    it(checked ? 'satisfies audit with references()' : 'has audit name references()', async () => {
      const { findings } = await audit((await start({ checked })).options)
      const fixes = findings.filter(({ rule }) => rule === 'trusted-table-writable').map(({ fix }) => fix)
      if (checked) expect(fixes).to.eql([])
      else
        expect(fixes.join()).to.match(/Declare \.references\(.user_id., .people\.id.\) on public\.activity/)
    })
  }
})
