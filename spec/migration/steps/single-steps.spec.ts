import { expect } from 'chai'
import { CamelCasePlugin, sql } from 'kysely'
import { createPolicy, disableRls, dropPolicy, enableRls } from '../../../lib/migration/index.js'
import { rejection } from '../../support/rejection.js'
import { useProject } from '../project.js'

describe('the single steps', () => {
  const project = useProject('owner')
  const visible = async (orgId: number, table = 'notes') =>
    (await project().query(`set rls.org_id = ${orgId}; select body from ${table}`)).map((row) => row.body)

  it('protect a table by hand, and undo it', async () => {
    const p = project()
    const db = p.kysely()
    const before = await p.snapshot()
    await enableRls(db, 'notes')
    expect(await visible(1)).to.eql([])
    await createPolicy(db, 'notes', 'own', {
      for: ['select', 'update'],
      context: { orgId: 'integer' },
      using: (eb, ctx) => eb('org_id', '=', ctx.orgId),
    })
    await createPolicy(db, 'notes', 'not theirs', {
      as: 'restrictive',
      using: (eb) => eb('body', '!=', 'theirs'),
    })
    expect([await visible(1), await visible(2)]).to.eql([['ours'], []])
    for (const name of ['own_select', 'own_update', 'not theirs']) await dropPolicy(db, 'notes', name)
    await disableRls(db, 'notes')
    expect(await p.snapshot()).to.eql(before)
  })

  it('leave the owner unfiltered with `force: false`', async () => {
    await enableRls(project().kysely(), 'notes', { force: false })
    expect((await project().snapshot()).relations.notes).to.include({ enabled: true, forced: false })
  })

  it('follow the schema and plugins of `db`', async () => {
    const p = project()
    await p.query(
      'create schema team_a; alter table notes set schema team_a; alter table team_a.notes rename to team_notes',
    )
    const db = p.kysely().withPlugin(new CamelCasePlugin()).withSchema('teamA')
    await enableRls(db, 'teamNotes')
    await createPolicy(db, 'teamNotes', 'own', {
      context: { orgId: 'integer' },
      using: (eb, ctx) => eb('orgId', '=', ctx.orgId),
    })
    expect(await visible(2, 'team_a.team_notes')).to.eql(['theirs'])
  })

  it('refuse what the registry refuses, and what is not there', async () => {
    const db = project().kysely()
    const using = sql`true`
    for (const [call, code] of [
      [() => createPolicy(db, 'notes', 'p', { for: 'select', withCheck: using }), 'RLS_POLICY_INVALID'],
      [() => createPolicy(db, 'notes', 'p', { using, too: 'x' } as any), 'RLS_POLICY_INVALID'],
      [() => createPolicy(db, 'notes', 'p', { using, as: 'strict' as any }), 'RLS_ARGUMENT_INVALID'],
      [() => enableRls(db, 'nots'), 'RLS_ARGUMENT_INVALID'],
      [() => enableRls(db, 'notes', { forced: true } as any), 'RLS_ARGUMENT_INVALID'],
      [() => dropPolicy(db, 'notes', 'absent'), '42704'],
    ] as const) {
      expect((await rejection(call)).code, String(call)).to.equal(code)
    }
  })
})
