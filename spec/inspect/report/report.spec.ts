import { expect } from 'chai'
import { Kysely, PostgresDialect } from 'kysely'
import { report } from '../../../lib/inspect/report/index.js'
import { rejection } from '../../support/rejection.js'
import { tenantDatabase } from '../verify/tenant-database.js'
import { contexts, SECRETS, startFaulty } from './faulty-database.js'

describe('report', () => {
  const t = tenantDatabase()
  const make = (options = {}) => report({ db: t.db, rls: t.rls, contexts, ...options })
  before(() => startFaulty(t))

  it('holds no tenant, key or value, though the findings behind it do', async () => {
    const { html, findings } = await make()
    for (const secret of SECRETS) expect(html).not.to.include(secret)
    for (const secret of ['7310001', '9420002', '9420003', 'classified'])
      expect(JSON.stringify(findings)).to.include(secret)
    expect(findings.map(({ rule }) => rule)).to.include.members([
      'leak',
      'untested',
      'shared-rows',
      'policy-undeclared',
    ])
  })

  it('says so when verify is left out, and then writes nothing', async () => {
    const statements: string[] = []
    const dialect = new PostgresDialect({ pool: t.scratch.pool() })
    const db = new Kysely({ dialect, log: ({ query }) => void statements.push(query.sql) })
    const { html } = await make({ db, verify: false })
    expect(html).to.include('verify was not run').and.not.include('Attempts to cross')
    expect(statements).not.to.be.empty
    expect(statements.filter((text) => /^(insert|update|delete)/.test(text))).to.eql([])
  })

  it('lists the audit findings that are ignored, with their reasons', async () => {
    const { findings } = await make({ verify: false })
    const { rule, object } = findings.find((finding) => finding.object === 'public.all_orders')!
    const ignore = [{ rule, object, reason: 'Agreed with legal' }]
    const { html } = await make({ verify: false, audit: { ignore } })
    expect(html).to.include('Set aside').and.include('Agreed with legal')
  })

  it('tells of its progress through each part', async () => {
    const parts = new Set<string>()
    await make({ onProgress: ({ label }: any) => parts.add(label.split(':')[0]) })
    expect([...parts]).to.eql(['check', 'access', 'audit', 'verify'])
  })

  it('refuses bad options', async () => {
    for (const options of [
      { title: '' },
      { verify: 'no' },
      { out: 'x' },
      { contexts: [] },
      { db: {} },
      { rls: {} },
    ]) {
      expect((await rejection(make(options))).code, JSON.stringify(options)).to.equal('RLS_ARGUMENT_INVALID')
    }
  })
})
