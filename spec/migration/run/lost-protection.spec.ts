import { expect } from 'chai'
import { rejection } from '../../support/rejection.js'
import { LOGINS } from '../../support/scratch-database.js'
import { skip } from '../../support/skip.js'
import { isolateNotes, NOTES, useProject } from '../project.js'

for (const login of LOGINS) {
  describe(`a table migration that would open rows, as ${login}`, () => {
    const project = useProject(login, `${NOTES} create view bodies as select body from notes`)

    it('keeps a declared view under the policies through `create or replace`', async function () {
      const p = project()
      if (p.version < 15) skip(this, 'security_invoker needs PostgreSQL 15')
      await p.migrate((rls) => [
        rls.table('notes', { force: false }).isolateBy('org_id', 'orgId'),
        rls.view('bodies'),
      ])
      p.tableMigration(
        'create or replace view bodies as select upper(body)::varchar(40) as body from notes',
        'create or replace view bodies as select body from notes',
      )
      await p.latest()
      expect(await p.asOrg(1, 'table bodies')).to.eql(['OURS'])
      await p.down()
      expect(await p.asOrg(1, 'table bodies')).to.eql(['ours'])
    })

    it('stops when CASCADE takes the tenant boundary and leaves what it bounded', async () => {
      const p = project()
      await p.migrate(isolateNotes)
      p.tableMigration('alter table notes drop org_id cascade')
      const error = await rejection(p.latest())
      expect(error.code).to.equal('RLS_MIGRATION_FAILED')
      expect(error.message).to.contain('rls_isolate_org_id on public.notes')
      expect(await p.asOrg(1, 'select body from notes')).to.eql(['ours'])
    })
  })
}
