import { expect } from 'chai'
import { sql } from 'kysely'
import { verify } from '../../../lib/inspect/verify/index.js'
import { teamDatabase, teamRegistry } from '../../policy/team-app.js'
import { migrateTo } from '../../support/migrate.js'
import type { ScratchDatabase } from '../../support/scratch-database.js'
import { having } from './tenant-database.js'

describe('verify: memberships, parents and shared rows', () => {
  let scratch: ScratchDatabase
  let rls: any
  let db: any
  before(async () => {
    scratch = await teamDatabase('owner')
    const bypass = { role: scratch.role('admin'), by: 'policies' }
    rls = teamRegistry(scratch, { bypass, readers: [scratch.role('backup')] }).rls
    await migrateTo(scratch, rls)
    db = scratch.kysely()
  })
  after(() => scratch.drop())

  it('holds on every table, with rows and without', async () => {
    for (const change of ['select', 'truncate orgs, templates cascade']) {
      await scratch.query(change)
      const { findings, tables } = await verify({ db, rls })
      expect(findings).to.eql([])
      expect(tables.map(({ verdict }) => verdict)).to.eql(Array(7).fill('holds'))
      expect(having('holds', tables[1])).to.include.members([
        'select',
        'insert',
        'update',
        'delete',
        'move',
        'promote',
      ])
    }
  })

  const holes = {
    'tasks rls_isolate_project_id_through_projects': 'select',
    'projects rls_isolate_org_id_by_members': 'select',
    'templates rls_isolate_org_id_by_members_delete': 'delete',
    'templates rls_isolate_org_id_by_members_select': 'select',
    'hints rls_isolate_step_id_through_steps_insert': 'insert',
  }
  for (const [hole, attempt] of Object.entries(holes)) {
    it(`finds a leak by ${attempt} without the policy ${hole}`, async () => {
      const [table, policy] = hole.split(' ')
      const trx = await db.startTransaction().execute()
      try {
        await sql.raw(`drop policy ${policy} on ${table}`).execute(trx)
        expect(having('leaks', (await verify({ db: trx, rls, tables: [table] })).tables[0])).to.include(
          attempt,
        )
      } finally {
        await trx.rollback().execute()
      }
    })
  }
})
