import { expect } from 'chai'
import fc from 'fast-check'
import { Kysely, sql } from 'kysely'
import { createRls } from '../../lib/index.js'
import { contextFieldSql } from '../../lib/policy/context-sql.js'
import { SCALARS, TRICKY_TEXT } from '../support/arbitrary-values.js'
import { skip } from '../support/skip.js'
import { describeDrivers } from './drivers.js'

const TYPES = {
  ...SCALARS,
  text: TRICKY_TEXT.filter((text) => text !== ''),
  ...Object.fromEntries(
    Object.entries(SCALARS).map(([type, values]) => [`${type}[]`, fc.array(values, { maxLength: 4 })]),
  ),
  jsonb: fc.dictionary(
    TRICKY_TEXT,
    fc.oneof(TRICKY_TEXT, fc.integer(), fc.array(TRICKY_TEXT), fc.constant(null)),
    { maxKeys: 3 },
  ),
}

describeDrivers('a context value', (open) => {
  let fixture

  before(async () => {
    fixture = await open()
    await fixture.query(`create role ${fixture.role('app')}; grant ${fixture.role('app')} to current_user`)
  })
  after(() => fixture.close())

  for (const strings of ['on', 'off']) {
    it(`reaches policies unchanged, with standard_conforming_strings ${strings}`, async function () {
      const [{ version }] = await fixture.query(
        "select current_setting('server_version_num')::int as version",
      )
      if (strings === 'off' && version >= 190000) skip(this, 'PostgreSQL 19 cannot turn it off')
      const fields = Object.keys(TYPES).map((type, at) => ({
        name: `f${at}`,
        type: type as any,
        setting: `App.f${at}`,
      }))
      const rls = createRls({ role: fixture.role('app') }).withContext(
        Object.fromEntries(fields.map(({ name, type, setting }) => [name, { type, setting }])),
      )
      const { db, dialect } = fixture.connect(rls, { max: 1 })
      const unscoped = new Kysely({ dialect: dialect.unscoped() })
      await sql.raw(`set standard_conforming_strings = ${strings}`).execute(unscoped)

      // The expected value goes by another road: as JSON in a parameter.
      const differing = async (db, context) => {
        const json = JSON.stringify(context, (_, value) => (typeof value === 'bigint' ? `${value}` : value))
        const columns = fields.map(({ name, type }) => `${name} ${type}`).join()
        const checks = fields.map(
          (field) =>
            `case when ${contextFieldSql(field)} is distinct from ${field.name} then '${field.type}' end`,
        )
        const query = sql<any>`select concat_ws(' ', ${sql.raw(checks.join())}) as types from jsonb_to_record(${json}::text::jsonb) as x(${sql.raw(columns)})`
        return (await query.execute(db)).rows[0].types
      }
      const contexts = fc.record(Object.fromEntries(fields.map(({ name, type }) => [name, TYPES[type]])))
      await fc.assert(
        fc.asyncProperty(contexts, async (context) => {
          expect(await rls.run(context, () => differing(db, context))).to.equal('')
          expect(
            await db.transaction().execute((trx) => rls.run(context, () => differing(trx, context))),
          ).to.equal('')
        }),
        { seed: 2, numRuns: 40 },
      )
      await sql`reset standard_conforming_strings`.execute(unscoped)
    })
  }
})
