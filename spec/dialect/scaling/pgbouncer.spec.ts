import { expect } from 'chai'
import { sql } from 'kysely'
import { rejection } from '../../support/rejection.js'
import { skip } from '../../support/skip.js'
import { collect, entries, insert, type Ledger, ledger, tenantsOf, visibleTenants } from '../faults/ledger.js'
import { CLEAN, STACKS, sessionStates, stackOpener } from '../faults/stacks.js'
import { findPgBouncer, startPgBouncer } from './start-pgbouncer.js'

const found = findPgBouncer()

for (const keepsPrepared of [false, true]) {
  describe(`PgBouncer in transaction mode, ${keepsPrepared ? 'with' : 'without'} prepared statements`, () => {
    let app: Ledger
    let bouncer: Awaited<ReturnType<typeof startPgBouncer>>
    before(async function () {
      if (!found) skip(this, 'PgBouncer is not installed')
      if (keepsPrepared && !found.keepsPrepared) skip(this, 'PgBouncer keeps them from 1.21')
      app = await ledger()
    })
    // Each spec starts with sessions that hold no statements.
    beforeEach(async () => {
      bouncer = await startPgBouncer(found!.command, app.url, {
        default_pool_size: 2,
        // Moves a client to another session as often as it can.
        server_round_robin: 1,
        ...(found!.keepsPrepared && { max_prepared_statements: keepsPrepared ? 50 : 0 }),
      })
    })
    afterEach(() => bouncer.stop())
    after(() => app?.drop())

    for (const name of STACKS) {
      describe(name, () => {
        const open = stackOpener(name, () => app)

        it('gives six clients on two sessions their own rows, writes once, and shows other clients nothing', async () => {
          const { db } = open({ url: bouncer.url, max: 6 })
          const bystander = app.pool({ connectionString: bouncer.url, max: 2 })
          const ways = [
            () => visibleTenants(db),
            async (tenant, at) =>
              tenantsOf(await insert(db, `${name} ${at}`, tenant).returningAll().execute()),
            async (_, at) =>
              tenantsOf(
                await entries(db)
                  .where('tenant', '>', sql.lit(-at % 7))
                  .execute(),
              ),
            () => db.transaction().execute(visibleTenants),
            async () => tenantsOf(await collect(entries(db).stream(50))),
          ]
          const work = Array.from({ length: 300 }, (_, at) => 1 + (at % 3)).map((tenant, at) =>
            app.rls.run({ tenant }, async () => {
              if (at % 7 === 0)
                expect(await app.rls.bypass(() => visibleTenants(db))).to.deep.equal([1, 2, 3])
              if (at % 11 === 0)
                expect((await rejection(insert(db, 'foreign', 9).execute())).code).to.equal('42501')
              expect(await ways[at % ways.length](tenant, at)).to.deep.equal([tenant])
            }),
          )
          let running = true
          const done = Promise.all(work).finally(() => (running = false))
          const watch = async () => {
            while (running) expect(await sessionStates(bystander)).to.deep.equal([CLEAN, CLEAN])
          }
          await Promise.all([done, watch()])
          const written = await app.admin('delete from entries where starts_with(id, $1) returning id', [
            name,
          ])
          expect(written).to.have.length(60)
        })
      })
    }

    describe('pg with prepare', () => {
      const open = stackOpener('pg with prepare', () => app)

      it('leaves few statements behind on sessions that earlier clients have used', async () => {
        const both = app.pool({ connectionString: bouncer.url })
        await Promise.all([1, 2].map(() => both.query('select pg_sleep(0.1)')))
        const read = (db) => app.rls.run({ tenant: 1 }, () => visibleTenants(db))
        for (let earlier = 0; earlier < 4; earlier++) {
          await read(open({ url: bouncer.url }).db)
          await both.query('select')
        }
        const { db } = open({ url: bouncer.url })
        for (let times = 0; times < 60; times++) await read(db)
        for (const _session of [1, 2])
          expect((await both.query('table pg_prepared_statements')).rowCount).to.be.below(10)
      })

      it("keeps none of the user's statements prepared, and fails no request", async () => {
        const { db } = open({ url: bouncer.url })
        const both = app.pool({ connectionString: bouncer.url })
        await Promise.all([1, 2].map(() => both.query('select pg_sleep(0.1)')))
        for (let times = 0; times < 12; times++) {
          const tenant = 1 + (times % 2)
          expect(await app.rls.run({ tenant }, () => visibleTenants(db))).to.deep.equal([tenant])
        }
        const reused = sql`select from pg_prepared_statements
          where statement like '%"entries"' and generic_plans + custom_plans > 1`
        for (const _session of [1, 2]) expect((await reused.execute(db)).rows).to.deep.equal([])
      })
    })
  })
}
