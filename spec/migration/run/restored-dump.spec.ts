import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect } from 'chai'
import { Kysely } from 'kysely'
import { repairSql } from '../../../lib/check/index.js'
import { RlsDialect } from '../../../lib/index.js'
import { requirePgTools } from '../../support/pg-tools.js'
import { rejection } from '../../support/rejection.js'
import { type Declare, declared, isolateNotes, NOTES, useProject } from '../project.js'

describe('a dump that is restored where its roles do not exist', () => {
  const project = useProject('owner', NOTES, 'migrate()')
  before(requirePgTools)

  async function restored() {
    const p = project()
    const options = { role: p.app, bypass: { role: `${p.app}_admin`, by: 'policies' as const } }
    await p.migrate(isolateNotes, options)
    const dump = join(p.folder, '.dump')
    await promisify(execFile)('pg_dump', ['--file', dump, p.adminUrl])
    await p.query('drop schema public cascade; create schema public')
    await p.admin(`drop role ${p.app}, ${p.app}_admin`)
    const { stderr } = await promisify(execFile)('psql', ['-X', '--file', dump, p.adminUrl])
    expect(stderr).to.contain(`role "${p.app}" does not exist`)
    return { p, options }
  }

  it('is mended by what the app’s error and `migrate` name', async () => {
    const { p, options } = await restored()
    const rls = declared(isolateNotes, options)
    const db = new Kysely<any>({ dialect: new RlsDialect({ pool: p.pool(), rls }) })
    const read = () => db.selectFrom('notes').select('body').orderBy('id').execute()
    const asTenant = () => rls.run({ orgId: 1 }, read)
    const inBypass = () => rls.bypass(read)
    for (const query of [asTenant, inBypass])
      expect((await rejection(query())).message).to.contain('kysely-rls check --sql')

    expect(await p.latest()).to.eql([])
    expect(p.warnings.join()).to.contain('The role does not exist').and.contain('kysely-rls check --sql')

    await p.query(repairSql(await p.check()))
    expect(await p.check()).to.eql([])
    expect(await asTenant()).to.eql([{ body: 'ours' }])
    expect(await inBypass()).to.eql([{ body: 'ours' }, { body: 'theirs' }])
  })

  it('tells a pending migration what to do about the role', async () => {
    const { p, options } = await restored()
    const more: Declare = (rls) => [isolateNotes(rls), rls.table('tags').unprotected()]
    p.tableMigration('create table tags (label text)')
    await p.generate(more, options)
    const { message } = await rejection(p.latest())
    expect(message).to.contain('restored').and.contain('kysely-rls check --sql')

    await p.query(
      `create role ${p.app}; create role ${p.app}_admin; grant ${p.app}, ${p.app}_admin to current_user`,
    )
    await p.latest()
    await p.query(repairSql(await p.check()))
    expect(await p.check()).to.eql([])
    expect(await p.asOrg(1, 'select body from notes')).to.eql(['ours'])
  })
})
