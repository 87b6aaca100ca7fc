import { expect } from 'chai'
import { check } from '../../../lib/inspect/index.js'
import { rejection } from '../../support/rejection.js'
import { type Declare, declared, isolateNotes, NOTES, type Project, useProject } from '../project.js'

const denied = async (p: Project, text: string) => (await rejection(p.asOrg(1, text))).code === '42501'
const drift = (p: Project, declare: Declare) =>
  check({ db: p.kysely(), rls: declared(declare, { role: p.app }) })

describe('the migration of columns()', () => {
  const project = useProject('owner')
  const limited =
    (lists): Declare =>
    (rls) =>
      rls.table('notes').isolateBy('org_id', 'orgId', { default: true }).columns(lists)

  it('limits each command to its columns, while the boundary still reads a hidden one', async () => {
    const p = project()
    const declare = limited({ select: ['id', 'body'], insert: ['body'], update: [] })
    await p.migrate(declare)
    await p.asOrg(1, "insert into notes (body) values ('new')")
    expect(await p.asOrg(1, 'select body from notes order by id')).to.eql(['ours', 'new'])
    for (const text of [
      'select org_id from notes',
      'insert into notes (id) values (9)',
      "update notes set body = ''",
    ])
      expect(await denied(p, text), text).to.equal(true)
    expect(await drift(p, declare)).to.eql([])
  })

  it('narrows, widens and lifts a limit, and goes back through each', async () => {
    const p = project()
    const states: unknown[] = []
    for (const lists of [
      {},
      { update: ['body'], insert: ['body'] },
      { update: ['id', 'body'], insert: [] },
      {},
    ]) {
      states.push(await p.snapshot())
      await p.migrate(limited(lists))
      expect(await drift(p, limited(lists))).to.eql([])
    }
    for (const state of states.reverse()) {
      await p.down()
      expect(await p.snapshot()).to.eql(state)
    }
  })

  it('takes a grant on the whole table that was made by hand, and gives it back on the way down', async () => {
    const p = project()
    await p.query(`create role ${p.app}; grant update on notes to ${p.app}`)
    const before = await p.snapshot()
    await p.migrate(limited({ update: ['body'] }))
    expect(await denied(p, 'update notes set id = 7')).to.equal(true)
    await p.allDown()
    expect(await p.snapshot()).to.eql(before)
  })
})

describe('the migration of rls.grant()', () => {
  const project = useProject(
    'owner',
    `${NOTES}
    create schema billing; create schema extensions; create sequence billing.numbers;
    create type billing.kind as enum ('a');
    create function billing.code(text, billing.kind) returns text language sql as 'select $1';
    revoke all on function billing.code from public`,
  )
  const granting: Declare = (rls) => {
    isolateNotes(rls)
    rls.grant({
      schemas: ['extensions'],
      sequences: ['billing.numbers', 'notes_id_seq'],
      functions: ['billing.code(text, billing.kind)'],
    })
  }
  const USE = "select billing.code('n', 'a') || nextval('billing.numbers')"

  it('grants the objects with their schemas, and takes back what no table needs', async () => {
    const p = project()
    await p.migrate(isolateNotes)
    const without = await p.snapshot()
    await p.migrate(granting)
    expect(await p.asOrg(1, USE)).to.eql(['n1'])
    expect(await p.asOrg(1, "select has_schema_privilege('extensions', 'usage')")).to.eql([true])
    expect(await drift(p, granting)).to.eql([])

    await p.migrate(isolateNotes)
    expect({ ...(await p.snapshot()), functions: without.functions }).to.eql(without)
    expect(
      await p.admin(
        `select has_function_privilege('${p.app}', 'billing.code(text, billing.kind)', 'execute') as may`,
      ),
    ).to.eql([{ may: false }])
    await p.down()
    expect(await p.asOrg(1, USE)).to.eql(['n2'])
    await p.down()
    expect(await p.snapshot()).to.eql(without)
  })
})
