import { spawnSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { check } from '../../../lib/check/index.js'
import { parseMigration } from '../../../lib/migration/files/migration-file.js'
import { generate } from '../../../lib/migration/index.js'
import { BEA, TABLES, teamRegistry } from '../../policy/team-app.js'
import { tempFolder } from '../../support/migrate.js'
import { skip } from '../../support/skip.js'
import { type Declare, isolateNotes, useProject } from '../project.js'

describe('a generated file', () => {
  const project = useProject('owner')

  it('has at most 70 lines for one table and a new role, with the policies at the top', async () => {
    const lines = (await project().generate(isolateNotes)).sql!.trimEnd().split('\n')
    expect(lines.length).to.be.at.most(70)
    expect(lines.findIndex((line) => line.startsWith('create policy'))).to.be.within(0, 9)
    // The role's name is far longer here than in an app.
    const packed = lines.filter(
      (line) => line.replaceAll(project().app, 'app').length > 120 || /;.*;/.test(line),
    )
    expect(packed).to.eql([])
  })

  describe('in psql', () => {
    before(function () {
      if (spawnSync('psql', ['--version']).error) skip(this, 'psql is not installed')
    })

    /** Runs a script by the call that the generated file itself gives. */
    function psql(generated: string, script = generated) {
      const [program, ...args] = /`(psql .*)`/.exec(generated)![1]!.split(' ')
      const path = join(tempFolder(), 'script.sql')
      writeFileSync(path, script)
      return spawnSync(program!, [...args, path, '-Xq', project().url], { encoding: 'utf8' })
    }

    it('does its whole job on the way up, and its way down undoes it', async () => {
      const p = project()
      const before = await p.snapshot()
      const { sql } = await p.generate(isolateNotes)
      expect(psql(sql!)).to.include({ status: 0, stderr: '' })
      expect(await p.check()).to.eql([])
      expect(await p.asOrg(1, 'select body from notes')).to.eql(['ours'])
      expect(await p.asOrg(1, 'insert into notes (org_id) values (1) returning id')).to.eql([3])
      expect(psql(sql!, parseMigration(sql!, '').down)).to.include({ status: 0, stderr: '' })
      expect(await p.snapshot()).to.eql(before)
    })

    it('takes a renamed table with its policies, and leaves nothing to a role that goes', async () => {
      const p = project()
      const memos: Declare = (rls) => rls.table('memos').isolateBy('org_id', 'orgId')
      const bypass = { role: `${p.app}_admin`, by: 'policies' } as const
      expect(psql((await p.generate(isolateNotes, { bypass })).sql!).status).to.equal(0)
      await p.query('alter table notes rename to memos')
      expect(psql((await p.generate(memos)).sql!).status).to.equal(0)
      expect(await p.check()).to.eql([])
      expect((await p.snapshot()).roles.join()).not.to.include(bypass.role)
    })

    it('sets up memberships, parents, a bypass by policies and readers, and undoes them', async () => {
      const p = project()
      await p.query(TABLES)
      const before = await p.snapshot()
      const options = {
        role: p.app,
        bypass: { role: `${p.app}_admin`, by: 'policies' },
        readers: [`${p.app}_backup`],
      }
      const { rls } = teamRegistry(p, options)
      const { sql } = await generate({ rls, folder: p.folder })
      expect(psql(sql!).status).to.equal(0)
      expect(await check({ db: p.kysely(), rls })).to.eql([])
      expect(await p.asOrg(0, `set rls.user_id = ${BEA}; select id from tasks`)).to.eql([2])
      expect(psql(sql!, parseMigration(sql!, '').down)).to.include({ status: 0, stderr: '' })
      expect(await p.snapshot()).to.eql(before)
    })

    it('exits with a failure, and applies nothing, if a statement fails', async () => {
      const p = project()
      const before = await p.snapshot()
      const { sql } = await p.generate((rls) => [
        isolateNotes(rls),
        rls.table('zebras').isolateBy('org_id', 'orgId'),
      ])
      const { status, stderr } = psql(sql!)
      expect([status, stderr.includes('zebras')]).to.eql([3, true])
      expect(await p.snapshot()).to.eql(before)
    })
  })
})
