import { expect } from 'chai'
import { audit } from '../../../../lib/inspect/audit/index.js'
import { rejection } from '../../../support/rejection.js'
import { queryUrl, scratchDatabase } from '../../../support/scratch-database.js'
import { isolate } from '../scenario.js'

describe('audit: shared-role', () => {
  let production
  let staging
  let app
  let intruder
  const findings = async () =>
    (await audit({ db: production.kysely(), roles: [app] })).findings.filter(
      ({ rule }) => rule !== 'no-full-backup',
    )
  const read = (url: string) => queryUrl(url, `set role ${app}; set app.org = '1'; select org_id from notes`)

  beforeEach(async () => {
    production = await scratchDatabase('owner')
    staging = await scratchDatabase('owner')
    app = production.role('app')
    await production.admin(`create role ${app}; grant ${app} to ${production.role('owner')}`)
    await production.query(
      `create table notes as select 1 as org_id; ${isolate('notes').replaceAll(':app', app)}`,
    )
    await staging.query(`create table notes (id int); grant select on notes to ${app}`)
    intruder = Object.assign(new URL(staging.url), { pathname: production.name }).href
  })
  afterEach(async () => {
    await staging.drop()
    await production.drop()
  })

  it("reports a role that another database's login can use here", async () => {
    await staging.admin(`grant ${app} to ${staging.role('owner')}`)
    expect(await read(intruder)).to.deep.equal([{ org_id: 1 }])
    const found = await findings()
    expect(found).to.have.length(1)
    expect(found[0]).to.include({ rule: 'shared-role', severity: 'warning', object: app })
    expect(found[0].message).to.contain(staging.role('owner'))

    await production.query(found[0].fix)
    expect((await rejection(read(intruder))).code).to.equal('42501')
    expect(await read(production.url)).to.deep.equal([{ org_id: 1 }])
    expect(await findings()).to.deep.equal([])
  })

  it("accepts a role in two databases that only this one's login can use", async () => {
    expect((await rejection(read(intruder))).code).to.equal('42501')
    expect(await findings()).to.deep.equal([])
  })
})
