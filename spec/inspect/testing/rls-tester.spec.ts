import { expect } from 'chai'
import { createRlsTester } from '../../../lib/inspect/testing/index.js'
import { rejection } from '../../support/rejection.js'
import { ANN, BOB, EVE, type NotesApp, notesApp } from '../explain/notes-app.js'

describe("a tester's assertions", () => {
  let app: NotesApp
  let tester
  before(async () => {
    app = await notesApp('owner', 'role')
    tester = createRlsTester({ db: app.db, rls: app.rls })
  })
  after(() => app.scratch.drop())

  it('pass on rows that are visible, hidden, allowed and refused', async () => {
    await tester.assertVisible(ANN, 'teamNotes', [{ id: 1 }, { id: 2 }])
    await tester.assertHidden(EVE, 'teamNotes', { id: 1 })
    await tester.assertAllowed(ANN, 'teamNotes', { command: 'update', key: { id: 1 }, values: { teamId: 2 } })
    await tester.assertRefused(ANN, 'teamNotes', { command: 'insert', values: { orgId: 2 } })
    await tester.assertRefused(ANN, 'countries', { command: 'delete', key: { code: 'nz' } })
  })

  it('fail with the explanation as their message', async () => {
    const error = await rejection(tester.assertVisible(ANN, 'teamNotes', [{ id: 1 }, { id: 3 }]))
    expect(error.name).to.equal('AssertionError')
    expect(error.message).to.match(
      /^Expected the row { id: 3 } of teamNotes to be visible\.\n\nREFUSED: select/,
    )
    expect(error.message).to.contain('false  permissive author_select, using: author_id = ctx.userId')
    expect(error.explanation.reason).to.equal('policies')

    const insert = (orgId) => ({ command: 'insert', values: { orgId } })
    expect((await rejection(tester.assertHidden(BOB, 'teamNotes', { id: 3 }))).message).to.contain('ALLOWED')
    expect((await rejection(tester.assertRefused(BOB, 'teamNotes', insert(1)))).message).to.contain('ALLOWED')
    expect((await rejection(tester.assertAllowed(BOB, 'teamNotes', insert(2)))).message).to.contain('REFUSED')
  })

  it('cannot pass on a row that does not exist, or on no rows', async () => {
    for (const keys of [{ id: 99 }, [], undefined]) {
      expect((await rejection(tester.assertHidden(EVE, 'teamNotes', keys))).code).to.equal(
        'RLS_ARGUMENT_INVALID',
      )
    }
  })

  it('do not call a row hidden because its key column is', async () => {
    await app.scratch.query(`create table pay (id int, amount int); insert into pay values (1, 5);
      grant select (amount) on pay to ${app.role}`)
    await tester.assertVisible(EVE, 'pay', { id: 1 })
    expect((await rejection(tester.assertHidden(EVE, 'pay', { id: 1 }))).name).to.equal('AssertionError')
  })

  it('do not take a broken policy for isolation', async () => {
    await app.scratch.query(`create table loops (id int); insert into loops values (1);
      grant select on loops to ${app.role}; alter table loops enable row level security;
      create policy loop on loops using (id in (select id from loops))`)
    expect((await rejection(tester.assertHidden(EVE, 'loops', { id: 1 }))).message).to.match(
      /broken[\s\S]*recursion/,
    )
  })

  it('find a hidden row for an owner with no bypass, or else go by a context that sees it', async () => {
    const bare = await notesApp('owner', 'none')
    const tester = createRlsTester({ db: bare.db, rls: bare.rls })
    await tester.assertHidden(EVE, 'teamNotes', { id: 1 })
    await tester.assertVisible(ANN, 'teamNotes', { id: 1 })
    await bare.scratch.query(`revoke temporary on database ${bare.scratch.name} from public, current_user`)
    await tester.assertHidden(EVE, 'teamNotes', { id: 1 }, { seenBy: ANN })
    for (const options of [undefined, { seenBy: BOB }]) {
      const error = await rejection(tester.assertHidden(EVE, 'teamNotes', { id: 1 }, options))
      expect(error.code).to.equal('RLS_PRIVILEGE_MISSING')
    }
    await bare.scratch.drop()
  })
})
