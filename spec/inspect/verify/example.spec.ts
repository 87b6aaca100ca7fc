import { expect } from 'chai'
import { Kysely } from 'kysely'
import { PostgresJSDialect } from 'kysely-postgres-js'
import postgres from 'postgres'
import { verify } from '../../../lib/inspect/verify/index.js'
import { rls } from '../../../migrations-example/rls.js'
import { type Example, setUpExample } from '../../../migrations-example/scratch/set-up-example.js'
import { queryUrl } from '../../support/scratch-database.js'
import { serverUrl } from '../../support/server.js'
import { having } from './tenant-database.js'

describe('verify: the example app', () => {
  let example: Example
  before(async () => {
    example = await setUpExample(await serverUrl())
  })
  after(() => example?.drop())

  it('holds on every table with no contexts named', async () => {
    const { findings, tables } = await verify({ db: example.owner, rls })
    expect(findings).to.eql([])
    expect(tables.map(({ verdict }) => verdict)).to.eql(Array(7).fill('holds'))
  })

  it('leaks once the boundaries of projects are dropped, as postgres.js sees too', async () => {
    await queryUrl(
      example.ownerUrl,
      `drop policy rls_isolate_org_id on projects; ${['select', 'insert', 'update', 'delete'].map((command) => `drop policy rls_isolate_org_id_by_members_${command} on projects`).join('; ')}`,
    )
    const db = new Kysely({ dialect: new PostgresJSDialect({ postgres: postgres(example.ownerUrl) }) })
    const { tables } = await verify({ db, rls, tables: ['comments', 'projects'] }).finally(() => db.destroy())
    expect(tables.map(({ verdict }) => verdict)).to.eql(['holds', 'leaks'])
    expect(having('leaks', tables[1])).to.include.members(['select', 'insert', 'update', 'delete', 'move'])
  })
})
