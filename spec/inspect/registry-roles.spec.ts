import { expect } from 'chai'
import { createRls, type RlsOptions } from '../../lib/index.js'
import { audit, explain, report, verify } from '../../lib/inspect/index.js'
import { migrateTo } from '../support/migrate.js'
import { type ScratchDatabase, scratchDatabase } from '../support/scratch-database.js'

describe('the tools, with a bypass by policies, readers and columns(), for an owner', () => {
  let scratch: ScratchDatabase
  const registry = (options: RlsOptions) => {
    const rls = createRls<any>({ role: scratch.role('app'), ...options }).withContext({ org: 'integer' })
    rls
      .table('notes')
      .isolateBy('org', 'org')
      .columns({ select: ['id', 'org', 'body'], update: ['body'] })
    return rls
  }
  const whole = () =>
    registry({ bypass: { role: scratch.role('admin'), by: 'policies' }, readers: [scratch.role('backup')] })
  const rules = async (options: object) =>
    (await audit({ db: scratch.kysely(), ...options })).findings.map(({ rule }) => rule)

  before(async () => {
    scratch = await scratchDatabase('owner')
    await scratch.query(`
      create table notes (id serial primary key, org int not null, body text, secret text);
      create index on notes (org);
      insert into notes (org, body) values (1, 'ours'), (2, 'theirs')`)
  })
  after(() => scratch.drop())

  describe('audit’s no-full-backup', () => {
    it('warns an owner whom FORCE binds, and not a superuser', async () => {
      const rls = registry({})
      await migrateTo(scratch, rls)
      expect(await rules({ rls })).to.eql(['no-full-backup'])
      expect(await rules({ rls, db: scratch.kysely(scratch.adminUrl) })).to.eql([])
    })

    it('does not count a bypass role, which lacks the Migrator’s tables and the sequences', async () => {
      const rls = registry({ bypass: { role: scratch.role('admin'), by: 'policies' } })
      await migrateTo(scratch, rls)
      expect(await rules({ rls })).to.eql(['no-full-backup'])
    })

    it('is content with a reader, until a table is closed to it', async () => {
      await migrateTo(scratch, whole())
      expect(await rules({ rls: whole() })).to.eql([])
      await scratch.query('create table spare (id int); alter table spare enable row level security')
      expect(await rules({ rls: whole() })).to.eql(['no-full-backup'])
      await scratch.query('drop table spare')
    })
  })

  describe('once migrated', () => {
    before(() => migrateTo(scratch, whole()))

    it('audit finds nothing wrong with the two policies, with no registry too', async () => {
      expect(await rules({ roles: [scratch.role('app')] })).to.eql([])
    })

    it('explain reads a hidden row through them, and knows what the bypass and columns() allow', async () => {
      const ask = (more: object) =>
        explain({ db: scratch.kysely(), rls: whole(), table: 'notes', context: { org: 1 }, ...more } as any)
      const update = (id: number, values: object) => ({ command: 'update', key: { id }, values })
      expect((await ask(update(1, { body: '' }))).verdict).to.equal('allowed')
      expect((await ask(update(2, { body: '' }))).verdict).to.equal('refused')
      expect((await ask({ ...update(2, { secret: '' }), bypass: true })).verdict).to.equal('allowed')
      const hidden = await ask(update(1, { secret: '' }))
      expect(hidden.verdict).to.equal('refused')
      expect(hidden.missingGrants.map(({ columns }) => columns)).to.eql([['secret']])
    })

    it('verify finds that isolation holds', async () => {
      const { tables, findings } = await verify({ db: scratch.kysely(), rls: whole() })
      expect(findings).to.eql([])
      expect(tables.map(({ verdict }) => verdict)).to.eql(['holds'])
    })

    it('report names both roles', async () => {
      const { html, findings } = await report({
        db: scratch.kysely(),
        rls: whole(),
        contexts: { one: { org: 1 } },
      })
      expect(findings).to.eql([])
      expect(html)
        .to.include(`${scratch.role('admin')}, by policies`)
        .and.match(/Readers.{0,40}_backup/s)
    })
  })
})
