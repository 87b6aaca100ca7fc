import { expect } from 'chai'
import { prove } from '../../../lib/inspect/index.js'
import { teamDatabase, teamRegistry } from '../../policy/team-app.js'
import { migrateTo } from '../../support/migrate.js'
import type { ScratchDatabase } from '../../support/scratch-database.js'
import { outline, runScript } from './design.js'

const BY_MEMBERS = 'rls_isolate_org_id_by_members'

/** What is removed, and a finding that has to follow. */
const REMOVALS: [string, string][] = [
  ['drop policy rls_isolate_org_id on notes', 'notes leak-read'],
  ['alter policy rls_isolate_org_id on notes with check (true)', 'notes leak-plant'],
  [`drop policy ${BY_MEMBERS} on projects`, 'projects leak-read'],
  [`drop policy ${BY_MEMBERS} on members`, 'members leak-read'],
  ['drop policy rls_rank_update on members', 'members leak-promotion'],
  ['drop policy rls_isolate_project_id_through_projects on tasks', 'tasks leak-read'],
  ['alter policy rls_isolate_project_id_through_projects on tasks with check (true)', 'tasks leak-plant'],
  ['alter table tasks drop constraint tasks_project_id_fkey', 'tasks leak-read'],
  [`drop policy ${BY_MEMBERS}_select on templates`, 'templates leak-read'],
  [`drop policy ${BY_MEMBERS}_insert on templates`, 'templates leak-plant'],
  [`drop policy ${BY_MEMBERS}_update on templates`, 'templates leak-change'],
  [`drop policy ${BY_MEMBERS}_delete on templates`, 'templates leak-change'],
  ['drop policy rls_isolate_step_id_through_steps_delete on hints', 'hints leak-change'],
  ['drop policy rls_isolate_id on orgs', 'orgs leak-read'],
]

describe("prove, on the registry's forms", () => {
  let scratch: ScratchDatabase
  let rls: any

  before(async () => {
    scratch = await teamDatabase('owner')
    await scratch.query(
      'create table notes (id int primary key, org_id uuid not null references orgs, task_id int references tasks)',
    )
    const options = {
      bypass: { role: scratch.role('support'), by: 'policies' },
      readers: [scratch.role('backup')],
    }
    rls = teamRegistry(scratch, options).rls
    rls.table('notes').isolateBy('org_id', 'orgId').references('task_id', 'tasks.id')
    await migrateTo(scratch, rls)
  })

  it('proves every table, with no finding', async () => {
    const { tables, findings } = await prove({ db: scratch.kysely(), rls })
    expect(findings).to.eql([])
    expect(tables.map(({ verdict }) => verdict)).to.eql(Array(8).fill('proved'))
  })

  for (const [removal, finding] of REMOVALS) {
    it(`finds ${finding} after: ${removal}`, async () => {
      const db = scratch.kysely()
      const trx = await db.startTransaction().execute()
      try {
        await trx.executeQuery({ sql: removal, parameters: [], query: { kind: 'RawNode' } } as any)
        const result = await prove({ db: trx, rls })
        expect(outline(result), result.findings.map(({ message }) => message).join('\n')).to.include(finding)
      } finally {
        await trx.rollback().execute()
        await db.destroy()
      }
    })
  }

  it("gives a script that runs as the tables' owner, and leaves no row behind", async () => {
    await scratch.query('drop policy rls_isolate_org_id on notes')
    const { findings } = await prove({ db: scratch.kysely(), rls })
    const { script } = findings.find(({ rule }) => rule === 'leak-read')!
    expect((await runScript(scratch, script!)).rowCount).to.equal(1)
    expect(await scratch.admin('select from notes')).to.eql([])
  })
})
