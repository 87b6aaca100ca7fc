import { expect } from 'chai'
import { Kysely } from 'kysely'
import { createRls } from '../../../lib/index.js'
import { createRlsTester } from '../../../lib/inspect/testing/index.js'
import { DRIVERS } from '../../dialect/drivers.js'

describe('a tester on postgres.js', () => {
  it('runs a block, asserts and fills in the matrix', async () => {
    const fixture = await DRIVERS.find(({ name }) => name === 'postgres.js')!.open()
    try {
      const rls = createRls<any>({ role: fixture.role('app'), bypass: 'setting' }).withContext({
        org: 'integer',
      })
      rls.table('items').isolateBy('org', 'org', { default: true })
      await fixture.query('create table items (id int primary key, org int); insert into items values (1, 2)')
      await fixture.migrate(rls)
      const tester = createRlsTester({
        db: new Kysely<any>({ dialect: fixture.connect(rls).dialect.unscoped() }),
        rls,
      })

      await tester.as({ org: 1 }, async (db) => {
        expect(await db.insertInto('items').values({ id: 2 }).returningAll().execute()).to.eql([
          { id: 2, org: 1 },
        ])
        await tester.assertVisible({ org: 1 }, 'items', { id: 2 })
        await tester.assertHidden({ org: 2 }, 'items', { id: 2 })
        await tester.assertRefused({ org: 1 }, 'items', {
          command: 'insert',
          values: { id: 1 },
          onConflict: { set: ['org'] },
        })
      })
      expect((await tester.matrix({ two: { org: 2 } })).two['public.items'].select).to.equal('all')
    } finally {
      await fixture.close()
    }
  })
})
