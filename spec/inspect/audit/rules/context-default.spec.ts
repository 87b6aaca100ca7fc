import { expect } from 'chai'
import { audit } from '../../../../lib/inspect/audit/index.js'
import { queryUrl, scratchDatabase } from '../../../support/scratch-database.js'
import { isolate } from '../scenario.js'

// A default takes effect at login, so these commit.
describe('audit: context-default', () => {
  let db
  let login
  let app
  let kysely
  const run = (text: string) =>
    db.query(text.replaceAll(':app', app).replaceAll(':login', login.name).replaceAll(':db', db.name))
  const seen = async () =>
    (await queryUrl(login.url, `set role ${app}; select org_id from notes`)).map((row) => row.org_id)
  const findings = async () => (await audit({ db: kysely, roles: [app] })).findings

  before(async () => {
    db = await scratchDatabase()
    app = db.role('app')
    login = await db.createLogin('login')
    kysely = db.kysely(login.url)
    await run(
      `create role :app; grant :app to :login; create table notes as select 31337 as org_id; ${isolate('notes')}`,
    )
  })
  after(() => db.drop())

  for (const target of ['database :db', 'role :login', 'role :login in database :db']) {
    it(`reports a default on ${target}, without its value`, async () => {
      await run(`alter ${target} set "App.Org" = '31337'`)
      expect(await seen()).to.deep.equal([31337])
      const found = await findings()
      expect(found).to.have.length(1)
      expect(found[0]).to.include({ rule: 'context-default', severity: 'warning' })
      expect(JSON.stringify(found).replaceAll(db.name, '')).not.to.contain('31337')

      await db.query(found[0].fix)
      expect(await seen()).to.deep.equal([])
      expect(await findings()).to.deep.equal([])
    })
  }

  it('accepts an empty default, another setting, and a role that never logs in', async () => {
    await run(
      `alter database :db set app.org = ''; alter role :login set app.theme = 'dark'; alter role :app set app.org = '31337'`,
    )
    expect(await seen()).to.deep.equal([])
    expect(await findings()).to.deep.equal([])
  })
})
