import { expect } from 'chai'
import { Kysely } from 'kysely'
import { RlsDialect } from '../../../lib/index.js'
import { explain, formatExplanation } from '../../../lib/inspect/explain/index.js'
import { rejection } from '../../support/rejection.js'
import { ANN, BOB, EVE, type NotesApp, notesApp } from './notes-app.js'

const SETUPS = [
  ['superuser', 'none'],
  ['owner', 'role'],
  ['owner', 'setting'],
] as const

for (const [login, bypass] of SETUPS) {
  describe(`explain, as the ${login} with bypass: ${bypass}`, () => {
    let app: NotesApp
    const ask = (context, question) =>
      explain({ db: app.db, rls: app.rls, table: 'teamNotes', context, ...question })
    const policy = (explanation, name, at = 0) => explanation.checks[at].policies.find((p) => p.name === name)
    before(async () => {
      app = await notesApp(login, bypass)
    })
    after(() => app.scratch.drop())

    it('gives each policy its verdict on a hidden row, and names the unset field', async () => {
      const question = { command: 'select', key: { id: 2 } }
      const hidden = await ask(BOB, question)
      expect(hidden).to.deep.include({
        verdict: 'refused',
        reason: 'policies',
        effect: 'no-rows',
        unset: ['teams'],
      })
      expect(policy(hidden, 'author_select')).to.include({
        verdict: false,
        expression: 'author_id = ctx.userId',
      })
      expect(policy(hidden, 'team')).to.deep.include({ verdict: null, clause: 'using', unset: ['teams'] })
      expect(policy(hidden, 'rls_isolate_org_id')).to.include({ verdict: true, kind: 'restrictive' })
      expect(await ask(ANN, question)).to.include({ verdict: 'allowed', effect: 'success', role: app.role })
      expect(await ask({ ...BOB, teams: [5] }, question)).to.include({ verdict: 'allowed' })
    })

    it('shows the part of an AND that failed', async () => {
      const locked = await ask(ANN, { command: 'update', key: { id: 2 }, values: { body: 'new' } })
      expect(locked.summary).to.equal('The existing row fails the restrictive policy editable.')
      expect(policy(locked, 'editable').parts).to.eql([
        { expression: 'locked = false', verdict: false },
        { expression: "body <> 'a AND b'::text", verdict: true },
      ])
    })

    it('tells an error on the updated row from a silent skip of the existing one', async () => {
      const move = { command: 'update', key: { id: 1 }, values: { orgId: 2 } }
      expect(await ask(ANN, move)).to.include({
        effect: 'error',
        summary: 'The updated row fails the restrictive policy rls_isolate_org_id.',
      })
      expect(await ask(EVE, move)).to.include({ effect: 'no-rows' })
    })

    it("fills in a default from the context, and finds anonymous' fields unset", async () => {
      const insert = { command: 'insert', values: { body: 'x' } }
      expect((await ask(EVE, insert)).checks[0]).to.deep.include({ passed: true, values: { org_id: '2' } })
      const anonymous = await ask(null, insert)
      expect(policy(anonymous, 'rls_isolate_org_id')).to.deep.include({ verdict: null, unset: ['orgId'] })
      expect(anonymous).to.deep.include({ effect: 'error', unset: ['orgId', 'userId', 'teams'] })
    })

    it('says when no permissive policy lets the command through', async () => {
      const refused = await ask(ANN, { command: 'delete', key: { id: 1 } })
      expect(refused).to.include({ verdict: 'refused', effect: 'no-rows' })
      expect(refused.reason).to.equal(bypass === 'setting' ? 'policies' : 'no-policy')
    })

    it('explains a statement inside the bypass', async () => {
      const question = ask(null, { command: 'delete', key: { id: 4 }, bypass: true })
      if (bypass === 'none') expect((await rejection(question)).code).to.equal('RLS_BYPASS_UNCONFIGURED')
      else expect(await question).to.include({ verdict: 'allowed' })
    })

    it('refuses a key that matches no row, rather than call it hidden', async () => {
      const error = await rejection(ask(ANN, { command: 'select', key: { id: 99 } }))
      expect(error).to.include({ code: 'RLS_ARGUMENT_INVALID' })
      expect(error.message).to.contain('No row of public.team_notes has that id')
    })

    it('waits for no writer, changes no row and moves no sequence', async () => {
      const state = () => app.scratch.admin('select t::text, last_value from team_notes t, team_notes_id_seq')
      const before = await state()
      const writer = await app.scratch.pool({ connectionString: app.scratch.adminUrl }).connect()
      try {
        // Row locks, and the table lock that a write holds: any lock that blocks traffic conflicts with one.
        await writer.query('begin; update team_notes set body = body')
        for (const question of [
          { command: 'select', key: { id: 1 }, lock: true },
          { command: 'update', key: { id: 1 }, values: { body: 'x' } },
          { command: 'insert', values: { authorId: 1 }, onConflict: { set: ['body'] } },
        ]) {
          expect(await ask(ANN, question)).to.include({ verdict: 'allowed' })
        }
      } finally {
        await writer.query('rollback')
        writer.release()
      }
      expect(await state()).to.eql(before)
    })
  })
}

describe('explain, as an owner with no bypass and no temporary tables', () => {
  let app: NotesApp
  const ask = (context, question) =>
    explain({ db: app.db, rls: app.rls, table: 'teamNotes', context, ...question })
  const select = { command: 'select', key: { id: 1 } }
  before(async () => {
    app = await notesApp('owner', 'none')
    await app.scratch.query(`revoke temporary on database ${app.scratch.name} from public, current_user`)
  })
  after(() => app.scratch.drop())

  it('explains inserts, and rows that the context sees', async () => {
    expect(await ask(ANN, select)).to.include({ verdict: 'allowed' })
    expect(await ask(ANN, { command: 'update', key: { id: 2 } })).to.include({ effect: 'no-rows' })
    expect(await ask(ANN, { command: 'insert', values: { orgId: 2 } })).to.include({ effect: 'error' })
  })

  it('names the rights that a hidden row takes, or a context that sees it', async () => {
    const error = await rejection(ask(EVE, select))
    expect(error.code).to.equal('RLS_PRIVILEGE_MISSING')
    expect(error.message).to.match(/hidden or absent.*superuser.*BYPASSRLS.*`bypass`.*`seenBy`/)
    expect(await ask(EVE, { ...select, seenBy: ANN })).to.include({ verdict: 'refused', reason: 'policies' })
  })

  it('does not take a conflict that it cannot see for no conflict', async () => {
    const upsert = { command: 'insert', values: { id: 4, authorId: 1 }, onConflict: { set: ['body'] } }
    expect((await rejection(ask(ANN, upsert))).code).to.equal('RLS_PRIVILEGE_MISSING')
    expect(await ask(ANN, { ...upsert, seenBy: EVE })).to.include({ effect: 'error' })
  })

  it('answers without the row where no row could pass', async () => {
    const refused = await ask(EVE, { command: 'delete', key: { id: 1 } })
    expect(refused).to.include({ reason: 'no-policy' })
    expect(refused.notes.join()).to.contain('cannot tell whether the row exists')
  })

  it('takes an unscoped Kysely, and points a scoped one there', async () => {
    const dialect = new RlsDialect({ pool: app.pool, rls: app.rls })
    const unscoped = new Kysely({ dialect: dialect.unscoped() })
    expect(await ask(ANN, { ...select, db: unscoped })).to.include({ verdict: 'allowed' })
    const error = await rejection(ask(ANN, { ...select, db: new Kysely({ dialect }) }))
    expect(error.message).to.contain('dialect.unscoped()')
  })

  it('reads as text', async () => {
    const explanation = await ask(ANN, {
      command: 'update',
      key: { id: 2 },
      values: { teamId: 6 },
      blind: true,
    })
    expect(formatExplanation(explanation).split('\n').slice(0, 12)).to.eql([
      `REFUSED: update on public.team_notes as ${app.role}`,
      'The existing row fails the restrictive policy editable. PostgreSQL skips the row, with no error.',
      `  update "public"."team_notes" set "team_id" = '6'`,
      '',
      'Failed: update policies on the existing row',
      "  row    org_id = '1', author_id = '1', locked = 't', body = 'secret'",
      '  true   permissive author_update, using: author_id = ctx.userId',
      '  false  restrictive editable, using:',
      '         false  locked = false',
      "         true   AND body <> 'a AND b'::text",
      '  true   restrictive rls_isolate_org_id, using: org_id = ctx.orgId',
      '',
    ])
  })

  it("lets no row's text forge a line or drive the terminal", async () => {
    const explanation = await ask(ANN, {
      command: 'update',
      key: { id: 1 },
      values: { body: '\nALLOWED\x1b[2J' },
    })
    expect(formatExplanation(explanation)).to.contain("body = '\\x0aALLOWED\\x1b[2J'").and.not.contain('\x1b')
  })

  const mistakes: [string, object, string][] = [
    ['an unknown table', { table: 'nope' }, 'There is no table public.nope'],
    ['no table', { table: undefined }, '`table` must be a string'],
    ['an unknown column', { key: { nope: 1 } }, 'has no column "nope": it has id, org_id'],
    ['an unknown command', { command: 'merge' }, '`command` must be one of'],
    ["another command's option", { returning: true }, 'has no option "returning"'],
    ['no key', { key: undefined }, '`key` must give a value'],
    ['a key that is partly undefined', { key: { id: 1, teamId: undefined } }, '`key` must give a value'],
    ['a key of several rows', { key: { authorId: 1 } }, 'More than one row'],
    ['a column in two spellings', { key: { orgId: 1, org_id: 1 } }, 'names org_id twice'],
    ['a value of the wrong type', { key: { id: 'one' } }, 'The value for id does not suit its type'],
    ['a NUL', { key: { body: '\0' } }, 'cannot store'],
    ['an expression', { key: { id: () => 1 } }, 'must be a plain value'],
    ['a flag that is no boolean', { lock: 'no' }, '`lock` must be true or false'],
    ['a setting of the server', { settings: { role: 'postgres' } }, 'must have a name such as'],
    ["a field's setting", { settings: { 'RLS.org_id': '2' } }, 'pass it in `context`'],
    [
      'a conflict target with no index',
      { command: 'insert', key: undefined, values: {}, onConflict: { columns: ['body'] } },
      'No role could run this insert',
    ],
  ]
  for (const [name, mistake, message] of mistakes) {
    it(`refuses ${name}`, async () => {
      const error = await rejection(ask(ANN, { ...select, ...mistake }))
      expect(error.message).to.contain(message)
      expect(error.code).to.equal('RLS_ARGUMENT_INVALID')
    })
  }

  it('takes no forgotten context for anonymous', async () => {
    expect((await rejection(ask(undefined, select))).code).to.equal('RLS_CONTEXT_INVALID')
  })
})
