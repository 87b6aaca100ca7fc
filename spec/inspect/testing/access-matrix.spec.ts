import { expect } from 'chai'
import { accessMatrix } from '../../../lib/inspect/testing/index.js'
import { rejection } from '../../support/rejection.js'
import { ANN, EVE, type NotesApp, notesApp } from '../explain/notes-app.js'

const cells = (select, insert, update, remove) => ({ select, insert, update, delete: remove })
const COUNTRIES = cells('unprotected', 'no grant', 'no grant', 'no grant')

describe('the access matrix', () => {
  let app: NotesApp
  const matrix = (options?) => accessMatrix({ db: app.db, rls: app.rls, contexts: { ann: ANN }, ...options })
  const protect = (table, condition, rows) =>
    app.scratch.query(`create table ${table} (id int primary key); insert into ${table} select generate_series(1, ${rows});
      grant all on ${table} to ${app.role}; alter table ${table} enable row level security;
      create policy rule on ${table} using (${condition})`)
  before(async () => {
    app = await notesApp('owner', 'role')
  })
  after(() => app.scratch.drop())

  it('is plain data, by context, table and command', async () => {
    const steps: unknown[] = []
    const contexts = { ann: ANN, stranger: { orgId: 2, userId: 1 }, anonymous: null }
    expect(
      JSON.parse(JSON.stringify(await matrix({ contexts, onProgress: (step) => steps.push(step) }))),
    ).to.eql({
      ann: { 'public.countries': COUNTRIES, 'public.team_notes': cells('some', 'some', 'some', 'no policy') },
      stranger: {
        'public.countries': COUNTRIES,
        'public.team_notes': cells('none', 'some', 'none', 'no policy'),
      },
      anonymous: {
        'public.countries': COUNTRIES,
        'public.team_notes': cells('none', 'none', 'none', 'no policy'),
      },
    })
    expect(steps.at(-1)).to.eql({ done: 2, total: 2, label: 'public.team_notes' })
  })

  it('gains a table as soon as the role can reach it', async () => {
    await app.scratch.query('create table secrets (id int)')
    expect((await matrix()).ann).not.to.have.property('public.secrets')
    await app.scratch.query('grant delete on secrets to public')
    expect((await matrix()).ann['public.secrets']).to.eql(
      cells('no grant', 'no grant', 'no grant', 'unprotected'),
    )
  })

  it('shows a write that reaches rows which no select does', async () => {
    await protect('wipe', 'false', 2)
    await app.scratch.query('create policy wipes on wipe for delete using (true)')
    expect((await matrix({ tables: ['wipe'] })).ann).to.eql({
      'public.wipe': cells('none', 'none', 'none', 'all'),
    })
  })

  it('claims no more than it has judged', async () => {
    await protect('vacant', 'true', 0)
    await protect('low', 'id <= 3', 4)
    await protect('high', 'id > 3', 4)
    await protect('open', 'true', 4)
    await protect('loops', 'id in (select id from loops)', 1)
    await protect('odd', 'tableoid <> 0', 1)
    const tables = ['vacant', 'low', 'high', 'open', 'loops', 'odd']
    const selects = async (maxRows) =>
      Object.values((await matrix({ tables, maxRows })).ann).map((c) => c.select)
    expect(await selects(3)).to.eql(['empty', 'all sampled', 'none sampled', 'all', 'error', 'unknown'])
    expect(await selects(4)).to.eql(['empty', 'some', 'some', 'all', 'error', 'unknown'])
  })

  for (const [login, bypass, expected] of [
    ['superuser', 'none', cells('some', 'some', 'some', 'no policy')],
    ['owner', 'setting', cells('some', 'some', 'some', 'none')],
    ['owner', 'none', cells('unknown', 'unknown', 'unknown', 'no policy')],
  ] as const) {
    it(`says ${expected.select} to the ${login} with bypass: ${bypass}`, async () => {
      const { db, rls, scratch } = await notesApp(login, bypass)
      expect((await accessMatrix({ db, rls, contexts: { eve: EVE } })).eve['public.team_notes']).to.eql(
        expected,
      )
      await scratch.drop()
    })
  }

  it('refuses bad options', async () => {
    for (const options of [
      { contexts: {} },
      { maxRows: 0 },
      { maxRows: 1e6 },
      { tables: ['nope'] },
      { table: 'x' },
    ]) {
      expect((await rejection(matrix(options))).code).to.equal('RLS_ARGUMENT_INVALID')
    }
    expect((await rejection(matrix({ contexts: { ann: { orgId: 1 } } }))).code).to.equal(
      'RLS_CONTEXT_INVALID',
    )
  })
})
