import { expect } from 'chai'
import { explain, formatExplanation } from '../../../lib/inspect/explain/index.js'
import { report } from '../../../lib/inspect/report/index.js'
import { ACME, ADA, BEA, BETA, connect, MAX, SUE, teamDatabase, teamRegistry } from '../../policy/team-app.js'

describe('explain and report, on memberships, parents and shared rows', () => {
  let scratch, db, rls, as

  before(async () => {
    scratch = await teamDatabase()
    ;({ rls } = teamRegistry(scratch, { bypass: { role: scratch.role('admin'), by: 'policies' } }))
    ;({ as } = await connect(scratch, rls))
    db = scratch.kysely()
  })
  after(() => scratch.drop())

  const ask = (userId, table, question) => explain({ db, rls, context: { userId }, table, ...question })
  const text = async (userId, table, question) => formatExplanation(await ask(userId, table, question))
  const select = (id) => ({ command: 'select', key: { id } })
  const rename = (id) => ({ command: 'update', key: { id }, values: { name: 'x' } })

  it('agrees with PostgreSQL', async () => {
    const questions = [
      ...[1, 2].flatMap((id) => [
        ['projects', select(id)],
        ['projects', rename(id)],
        ['tasks', { command: 'insert', values: { id: 9, project_id: id } }],
      ]),
      ...[1, 3].flatMap((id) => [
        ['templates', rename(id)],
        ['hints', select(id)],
        ['hints', rename(id)],
      ]),
      ...['admin', 'owner'].map((role) => [
        'members',
        { command: 'insert', values: { org_id: ACME, user_id: 9, role } },
      ]),
    ]
    const effects = new Set()
    for (const user of [ADA, MAX, SUE]) {
      for (const [table, question] of questions) {
        const explanation = await ask(user, table, question)
        const real = await as(user, explanation.statement)
        const effect = real === 'refused' ? 'error' : (real.length ?? real) > 0 ? 'success' : 'no-rows'
        expect(explanation.effect, formatExplanation(explanation)).to.equal(effect)
        effects.add(effect)
      }
    }
    expect(effects.size).to.equal(3)
  })

  it('prints a membership as the registry spells it', async () => {
    expect(await text(MAX, 'projects', rename(1))).to.match(
      /false +permissive admins\w*, using: members.has\(org_id, 'admin'\)/,
    )
    expect(await text(SUE, 'projects', select(1))).to.contain(
      'public.members has no row that counts as a membership of ctx.userId',
    )
    expect(await text(BEA, 'orgs', { ...select(ACME), context: { userId: BEA, orgId: ACME } })).to.contain(
      'using: members.has(ctx.orgId)\n',
    )
  })

  it('points to the parent that refused, and says that shared rows are only read', async () => {
    expect(await text(MAX, 'tasks', select(2))).to.contain('its parent in public.projects')
    expect(await text(MAX, 'hints', rename(3))).to.contain('can only be read')
    expect((await ask(MAX, 'templates', rename(3))).notes).to.eql([
      'Rows that are shared by `alsoVisible` can only be read.',
    ])
    expect((await ask(MAX, 'hints', rename(1))).notes).to.eql([])
  })

  it('points to columns() for a column that the registry withholds', async () => {
    const question = { command: 'update', key: { id: BETA }, values: { plan: 'pro' } }
    const { reason, notes } = await ask(BEA, 'orgs', question)
    expect(reason).to.equal('missing-grant')
    expect(notes.join()).to.contain("change `update` in the table's columns()")
  })

  it('names each kind of boundary, and column grants, in the report', async () => {
    const contexts = { bea: { userId: BEA, orgId: BETA } }
    const { html, findings } = await report({ db, rls, contexts, verify: false })
    expect(findings.filter(({ rule }) => rule !== 'no-full-backup')).to.eql([])
    for (const words of [
      '>tenant: org_id by members<',
      '>tenant: through projects<',
      '>tenant: through steps; some shared<',
      'update (name), delete',
      'members.has(org_id)',
    ])
      expect(html).to.contain(words)
  })
})
