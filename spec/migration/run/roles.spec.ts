import { expect } from 'chai'
import { rejection } from '../../support/rejection.js'
import { LOGINS, scratchDatabase } from '../../support/scratch-database.js'
import { skip } from '../../support/skip.js'
import { isolateNotes, NOTES, type Project, projectOn, useProject } from '../project.js'

const roleExists = async (p: Project, name = p.app) =>
  (await p.admin('select from pg_roles where rolname = $1', [name])).length > 0

/** The SQL at the end of an error's message. */
const askedFor = (error: Error) => error.message.split('\n').slice(1).join('\n')

for (const login of LOGINS) {
  describe(`the roles of a migration, as ${login}`, () => {
    const project = useProject(login)

    /** A second database in the cluster, with the same login and the same role. */
    async function neighbour(p: Project) {
      const other = await scratchDatabase()
      const url = new URL(p.url)
      url.pathname = `/${other.name}`
      const owner = decodeURIComponent(url.username)
      await other.admin(
        `alter database ${other.name} owner to "${owner}"; alter schema public owner to "${owner}"`,
      )
      const query = (text: string) => other.admin(`set session authorization "${owner}"; ${text}`)
      await query(NOTES)
      return projectOn({ ...other, query, kysely: () => other.kysely(url.href) }, p.app)
    }

    it('are shared with a second database, which no `down` breaks, and go with the last', async () => {
      const first = project()
      const second = await neighbour(first)
      try {
        await Promise.all([first.migrate(isolateNotes), second.migrate(isolateNotes)])
        await first.allDown()
        expect(await second.asOrg(1, 'select body from notes')).to.eql(['ours'])
        await second.allDown()
        expect(await roleExists(first)).to.equal(false)
      } finally {
        await second.drop()
      }
    })

    it('stay on the way down if somebody else made them, or joined them', async () => {
      const p = project()
      await p.query(`create role ${p.app}_old`)
      await p.migrate(isolateNotes, { role: `${p.app}_old` })
      await p.migrate(isolateNotes)
      await p.query(`create role ${p.app}_web in role ${p.app}`)
      await p.allDown()
      expect([await roleExists(p, `${p.app}_old`), await roleExists(p)]).to.eql([true, true])
    })

    it('can be replaced by others, and back', async () => {
      const p = project()
      await p.migrate(isolateNotes)
      const before = await p.snapshot()
      await p.migrate(isolateNotes, { role: `${p.app}_new` })
      expect([await roleExists(p), await roleExists(p, `${p.app}_new`)]).to.eql([false, true])
      await p.down()
      expect(await p.snapshot()).to.eql(before)
    })

    for (const attribute of ['bypassrls', 'superuser']) {
      it(`are refused if the app’s role exists with ${attribute}`, async () => {
        const p = project()
        await p.admin(`create role ${p.app} ${attribute}`)
        const error = await rejection(p.migrate(isolateNotes))
        expect(error.code).to.equal('RLS_ROLE_UNSAFE')
        expect(askedFor(error)).to.equal(`alter role ${p.app} nosuperuser nobypassrls;`)
        expect(await p.policies()).to.eql([])
      })
    }

    it('are never given BYPASSRLS if they exist without it', async () => {
      const p = project()
      const bypass = { role: `${p.app}_admin` }
      await p.query(`create role ${bypass.role}`)
      const error = await rejection(p.migrate(isolateNotes, { bypass }))
      expect(error.code).to.equal('RLS_PRIVILEGE_MISSING')
      expect(askedFor(error)).to.equal(`alter role ${bypass.role} bypassrls;`)
    })

    it('include a bypass role that sees every row, after an administrator’s help if need be', async () => {
      const p = project()
      const bypass = { role: `${p.app}_Admin` }
      await p.generate(isolateNotes, { bypass })
      if (login === 'owner') {
        const error = await rejection(p.latest())
        expect(error.code).to.equal('RLS_PRIVILEGE_MISSING')
        expect(askedFor(error)).to.include(`create role "${bypass.role}" nologin bypassrls;`)
        expect(await roleExists(p)).to.equal(false)
        await p.admin(askedFor(error))
      }
      await p.latest()
      expect(await p.query(`set role "${bypass.role}"; table notes`)).to.have.length(2)
      expect(await p.asOrg(1, 'select body from notes')).to.eql(['ours'])
    })
  })
}

describe('the roles of a migration, as a user with fewer rights', () => {
  const project = useProject('owner')

  it('are asked for all at once by a user without CREATEROLE', async () => {
    const p = project()
    await p.admin(`alter role ${p.role('owner')} nocreaterole`)
    try {
      const error = await rejection(p.migrate(isolateNotes, { bypass: { role: `${p.app}_admin` } }))
      expect(error.code).to.equal('RLS_PRIVILEGE_MISSING')
      expect(askedFor(error).split('\n')).to.have.length(4)
      await p.admin(askedFor(error))
      await p.latest()
      expect(await p.asOrg(2, 'select body from notes')).to.eql(['theirs'])
      await p.allDown()
      expect(await roleExists(p)).to.equal(true)
    } finally {
      await p.admin(`alter role ${p.role('owner')} createrole`)
    }
  })

  it('need more than a membership that cannot be switched to', async function () {
    const p = project()
    if (p.version < 16) skip(this, 'the SET option came with PostgreSQL 16')
    await p.admin(`create role ${p.app}; grant ${p.app} to ${p.role('owner')} with set false`)
    const error = await rejection(p.migrate(isolateNotes))
    expect(askedFor(error)).to.equal(`grant ${p.app} to ${p.role('owner')} with set true;`)
    await p.admin(askedFor(error))
    await p.latest()
    expect(await p.asOrg(1, 'select body from notes')).to.eql(['ours'])
  })
})
