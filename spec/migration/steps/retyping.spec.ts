import { expect } from 'chai'
import { sql } from 'kysely'
import { check } from '../../../lib/check/check.js'
import { createRls } from '../../../lib/index.js'
import { generate, migrate, withoutPolicies } from '../../../lib/migration/index.js'
import { tempFolder } from '../../support/migrate.js'
import { rejection } from '../../support/rejection.js'
import { LOGINS } from '../../support/scratch-database.js'
import { isolateNotes, useProject } from '../project.js'

const uuid = (org: number) => `00000000-0000-0000-0000-${String(org).padStart(12, '0')}`
const retype = (to: string) => async (db) => {
  await db.schema
    .alterTable('notes')
    .alterColumn('org_id', (column) => column.setDataType(sql.raw(to)))
    .execute()
}
const TO_UUID = retype("uuid using lpad(org_id::text, 32, '0')::uuid")
const TO_INTEGER = retype('integer using right(org_id::text, 12)::integer')

for (const login of LOGINS) {
  describe(`retyping the tenant from integer to uuid, as ${login}`, () => {
    const project = useProject(login)

    it('is refused inside withoutPolicies, which names the way that works', async () => {
      const p = project()
      await p.migrate(isolateNotes)
      const before = await p.snapshot()
      p.tableMigration((db) => withoutPolicies(db, 'notes', TO_UUID))
      expect((await rejection(p.latest())).message).to.contain('take the policy out in an earlier migration')
      expect(await p.snapshot()).to.eql(before)
    })

    it('takes three migrations, with the table closed between them, up and down', async () => {
      const p = project()
      const tables = {}
      const history = { folder: tempFolder(), provider: { getMigrations: async () => tables } }
      const registry = (type?: 'integer' | 'uuid') => {
        const rls = createRls<any>({ role: p.app }).withContext({ orgId: type ?? 'integer' })
        const notes = rls.table('notes')
        if (type) notes.isolateBy('org_id', 'orgId', { default: true })
        return rls
      }
      const db = p.kysely()
      const as = async (org: number | string, text = 'select body from notes') =>
        (await p.query(`set role ${p.app}; set rls.org_id = '${org}'; ${text}`)).flatMap(Object.values)

      await generate({ ...history, rls: registry('integer') })
      await migrate({ ...history, db, rls: registry('integer') })
      const before = await p.snapshot()

      const rls = registry('uuid')
      await generate({ ...history, rls: registry() })
      Object.assign(tables, { '0003_retype': { up: TO_UUID, down: TO_INTEGER } })
      await generate({ ...history, rls })
      expect((await migrate({ ...history, db, rls })).executed).to.have.length(3)
      expect(await check({ db, rls })).to.eql([])
      expect([await as(uuid(1)), await as(uuid(2))]).to.eql([['ours'], ['theirs']])
      expect(await as(uuid(3), "insert into notes (body) values ('') returning org_id")).to.eql([uuid(3)])

      for (const seen of [[], [], ['ours']]) {
        await migrate({ ...history, db, rls, action: 'down' })
        expect(await as(1)).to.eql(seen)
      }
      expect(await p.snapshot()).to.eql(before)
    })
  })
}
