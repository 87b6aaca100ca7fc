import { expect } from 'chai'
import fc from 'fast-check'
import { CamelCasePlugin, sql } from 'kysely'
import { createRls } from '../../lib/index.js'
import { inlineValue } from '../../lib/policy/inline-value.js'
import { PG } from '../dialect/drivers.js'
import { SCALARS, TRICKY_TEXT } from '../support/arbitrary-values.js'
import { rejection } from '../support/rejection.js'
import { LOGINS } from '../support/scratch-database.js'

const idsOf = async (query) => (await query.select('id').orderBy('id').execute()).map((row) => row.id)

for (const login of LOGINS) {
  describe(`a policy's expression (${login})`, () => {
    let fixture
    const registry = (options = {}) =>
      createRls<any>({ role: fixture.role('app'), ...options }).withContext({
        sub: 'integer',
        title: { type: 'text', optional: true },
      })
    const visible = async (policy, context: object = { sub: 1 }) => {
      const rls = registry()
      rls.table('members').unprotected()
      rls.table('teams').unprotected()
      rls.table('items').permissive('p', typeof policy === 'function' ? { using: policy } : policy)
      await fixture.migrate(rls)
      return rls.run(context as any, () => idsOf(fixture.connect(rls).db.selectFrom('items')))
    }

    before(async () => {
      fixture = await PG.open(login)
      await fixture.query(`
        create table items (id integer, owner_id integer, team_id integer, title text, big bigint, due timestamptz, tags text[], data jsonb);
        insert into items values
          (1, 1, 10, 'it''s \\ $1', 9007199254740993, '2030-01-01Z', '{"a,b","{"}', '{"k": "it''s"}'),
          (2, 2, 20, 'plain', 9007199254740992, '2031-01-01Z', '{a,b}', '{}'),
          (3, -3, 30, null, null, null, null, null);
        create table members (user_id integer, team_id integer);
        insert into members values (1, 20), (2, 10);
        create table teams (id integer, open boolean);
        insert into teams values (10, false), (20, true)`)
    })
    after(() => fixture.close())

    it('is one comparison, two joined, or raw SQL with a field inside it', async () => {
      expect(await visible((eb, ctx) => eb('owner_id', '=', ctx.sub))).to.deep.equal([1])
      const either = (eb, ctx) => eb.or([eb('owner_id', '=', ctx.sub), eb('title', '=', ctx.title)])
      expect(await visible(either, { sub: 1, title: 'plain' })).to.deep.equal([1, 2])
      expect(await visible(either)).to.deep.equal([1])
      expect(await visible((_, ctx) => sql`owner_id > ${ctx.sub}`)).to.deep.equal([2])
    })

    it('has its values inlined', async () => {
      const all = (eb) =>
        eb.and([
          eb('title', '=', "it's \\ $1"),
          eb('title', 'in', ["it's \\ $1", 'x']),
          eb('big', '=', 9007199254740993n),
          eb('due', '=', new Date('2030-01-01')),
          eb('tags', '=', eb.val(['a,b', '{'])),
          eb('data', '@>', { k: "it's" }),
          eb(eb.ref('data', '->>').key('k'), '=', sql.lit("it's")),
          eb('due', 'is not', null),
          sql`owner_id-${-1} = 2`,
        ])
      expect(await visible(all)).to.deep.equal([1])
    })

    it('keeps raw SQL to itself inside and() and not()', async () => {
      expect(await visible((eb) => eb.and([sql`id = 1 or id = 2`, eb('owner_id', '=', 2)]))).to.deep.equal([
        2,
      ])
      expect(await visible((eb) => eb.not(sql`id = 1 or id = 2`))).to.deep.equal([3])
      expect(await visible((eb) => eb.and([sql`id < 3 -- a comment`, eb('owner_id', '=', 2)]))).to.deep.equal(
        [2],
      )
    })

    it('has subqueries and joins, in which its own columns stay its own', async () => {
      const mine = (eb, ctx) =>
        eb.selectFrom('members').select('members.team_id').where('user_id', '=', ctx.sub)
      const policies = [
        (eb, ctx) => eb('team_id', 'in', mine(eb, ctx)),
        (eb, ctx) => eb.exists(mine(eb, ctx).where('members.team_id', '=', eb.ref('team_id'))),
        (eb, ctx) => eb.exists(mine(eb, ctx).whereRef('team_id', '=', 'items.team_id')),
        (eb, ctx) => eb.exists(mine(eb, ctx).where(eb('id', '<', 0).or('team_id', '=', 20))),
        (eb, ctx) =>
          eb.exists(mine(eb, ctx).where('members.team_id', '=', eb.fn.coalesce('team_id', eb.lit(0)))),
        (eb, ctx) =>
          sql`exists (select from members m where m.user_id = ${ctx.sub} and m.team_id = ${eb.ref('team_id')})`,
        (eb, ctx) =>
          eb(
            'team_id',
            'in',
            mine(eb, ctx).innerJoin('teams as t', 't.id', 'members.team_id').where('t.open', '=', true),
          ),
      ]
      for (const policy of policies) expect(await visible(policy)).to.deep.equal([2])
    })

    it('applies to the roles in `to`, where PUBLIC is a keyword', async () => {
      const using = sql`id = 1`
      await fixture.query(`create role "${fixture.role('Other Role')}"`)
      expect(await visible({ using, to: fixture.role('Other Role') })).to.deep.equal([])
      for (const to of ['PUBLIC', 'public', [fixture.role('Other Role'), fixture.role('app')]]) {
        expect(await visible({ using, to })).to.deep.equal([1])
      }
    })

    it('follows plugins and schemas, with names that need quoting', async () => {
      const long = 'c'.repeat(63)
      await fixture.query(`
        create schema crm; create schema "Odd ""one""";
        create table crm.sales_leads (id integer, owner_id integer, team_id integer);
        create table crm.team_members (team_id integer, user_id integer);
        create table "Odd ""one"""."a.b c" (id integer, ${long} integer, ${long.slice(1)}d integer);
        insert into crm.sales_leads values (1, 1, 10), (2, 1, 20), (3, 2, 10);
        insert into crm.team_members values (10, 1);
        insert into "Odd ""one"""."a.b c" values (1, 1, 1), (2, 1, 2)`)
      const plugins = [new CamelCasePlugin()]
      const rls = registry({ schema: 'crm', plugins })
      rls.table('teamMembers').unprotected()
      rls
        .table('salesLeads')
        .isolateBy('ownerId', 'sub', { allow: 'none' })
        .permissive('Team "mates"', {
          using: (eb) =>
            eb.exists(
              eb
                .selectFrom('teamMembers')
                .select('userId')
                .whereRef('teamMembers.teamId', '=', 'salesLeads.teamId'),
            ),
        })
      rls
        .table({ schema: 'Odd "one"', name: 'a.b c' })
        .isolateBy(long, 'sub')
        .isolateBy(`${long.slice(1)}d`, 'sub')
      await fixture.migrate(rls)
      const db = fixture.connect(rls, { plugins }).db.withSchema('crm')
      expect(await rls.run({ sub: 1 }, () => idsOf(db.selectFrom('salesLeads')))).to.deep.equal([1])
      expect(
        (await rls.run({ sub: 1 }, () => sql`select id from "Odd ""one"""."a.b c"`.execute(db))).rows,
      ).to.deep.equal([{ id: 1 }])
      expect((await rejection(idsOf(db.selectFrom('salesLeads')))).code).to.equal('RLS_CONTEXT_MISSING')
    })

    it('cannot widen a tenant boundary, which gives way only to a bypass', async () => {
      const rls = registry({ bypass: 'setting' })
      rls.table('teams')
      rls
        .table('items')
        .isolateBy('owner_id', 'sub', { allow: ['insert', 'update'], default: true })
        .permissive('everything', { for: 'select', using: sql`true` })
        .restrictive('titled', {
          for: 'update',
          using: sql`true`,
          withCheck: (eb) => eb('title', 'is not', null),
        })
      await fixture.migrate(rls)
      const { db } = fixture.connect(rls)
      const set = (values) => db.updateTable('items').set(values).where('id', '=', 4).execute()
      await rls.run({ sub: 2 }, async () => {
        await db.insertInto('items').values({ id: 4, title: 'new' }).execute()
        expect(await idsOf(db.selectFrom('items'))).to.deep.equal([2, 4])
        expect(await idsOf(db.selectFrom('teams'))).to.deep.equal([])
        expect(await db.deleteFrom('items').returning('id').execute()).to.deep.equal([])
        for (const values of [{ owner_id: 1 }, { title: null }])
          expect((await rejection(set(values))).code).to.equal('42501')
        expect((await rejection(db.insertInto('items').values({ owner_id: 1 }).execute())).code).to.equal(
          '42501',
        )
        await rls.bypass(async () => {
          await set({ owner_id: 1, title: null })
          expect(await idsOf(db.selectFrom('items'))).to.deep.equal([1, 2, 3, 4])
          expect(await idsOf(db.selectFrom('teams'))).to.deep.equal([10, 20])
        })
      })
    })
  })
}

describe('an inlined value', () => {
  const TYPES = {
    ...SCALARS,
    timestamptz: fc.date({
      min: new Date('-004000-01-01'),
      max: new Date('+200000-01-01'),
      noInvalidDate: true,
    }),
    float8: fc.double(),
    bytea: fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    jsonb: fc.dictionary(TRICKY_TEXT, fc.array(TRICKY_TEXT)),
    'text[]': fc.array(fc.option(TRICKY_TEXT)),
    'integer[]': fc.array(fc.tuple(fc.integer(), fc.integer()), { minLength: 1 }),
    'bytea[]': fc.array(fc.uint8Array().map((bytes) => Buffer.from(bytes))),
  }

  for (const strings of ['on', 'off']) {
    it(`equals the same value as a parameter, with standard_conforming_strings ${strings}`, async () => {
      const fixture = await PG.open()
      const pool = fixture.database.pool({ options: `-c standard_conforming_strings=${strings}` })
      for (const [type, values] of Object.entries(TYPES)) {
        const property = fc.asyncProperty(values as any, async (value: any) => {
          // pg writes a Date in the local zone, and rounds historic offsets.
          const inlined = `${inlineValue(value)}::${type}`
          const [text, parameter] =
            value instanceof Date
              ? [`extract(epoch from ${inlined}) * 1000 = $1`, value.getTime()]
              : [`${inlined} = $1::${type}`, value]
          const { rows } = await pool.query(`select ${text} as same`, [parameter])
          expect(rows).to.deep.equal([{ same: true }])
        })
        await fc.assert(property, { seed: 12, numRuns: 60 })
      }
      await fixture.close()
    })
  }
})
