import { expect } from 'chai'
import { sql } from 'kysely'
import { type EmbeddedServer, startEmbeddedServer } from '../../../scripts/embedded-server.js'
import { rejection } from '../../support/rejection.js'
import { queryUrl, scratchDatabase } from '../../support/scratch-database.js'
import {
  collect,
  entries,
  insert,
  ledgerRls,
  protection,
  tenantsOf,
  visibleTenants,
} from '../faults/ledger.js'
import { PG_STACKS, stackOpener } from '../faults/stacks.js'

const scans = (plan) => [...(plan['Remote SQL'] ? [plan] : []), ...(plan.Plans ?? []).flatMap(scans)]

// As docs/scaling.md has it.
const WRITE_CHECK = `
  create function check_tenant() returns trigger language plpgsql as $$
  begin
    if row_security_active('public.entries')
      and new.tenant is distinct from nullif(current_setting('rls.tenant', true), '')::integer then
      raise insufficient_privilege using message = 'the row belongs to another tenant';
    end if;
    return new;
  end $$;
  create trigger check_tenant before insert or update on entries for each row execute function check_tenant()`

// The first server holds tenants 1 and 2, and routes; the second holds 3 and 4.
describe('a table sharded over two servers with postgres_fdw', () => {
  const servers: EmbeddedServer[] = []
  let app
  before(async () => {
    servers.push(await startEmbeddedServer(), await startEmbeddedServer())
    const database = await scratchDatabase('superuser', servers[0].url)
    app = { ...database, rls: ledgerRls(database.role, { readOnce: true }) }
    await app.admin(`
      create extension postgres_fdw;
      create table entries (id text, tenant integer not null, code text) partition by range (tenant)`)
    for (const [at, { url, port }] of servers.entries()) {
      await queryUrl(url, 'create table entries (id text primary key, tenant integer not null, code text)')
      await app.admin(`
        create server shard_${at} foreign data wrapper postgres_fdw
          options (host '127.0.0.1', port '${port}', dbname 'postgres');
        create user mapping for public server shard_${at} options (user 'postgres', password_required 'false');
        create foreign table entries_${at} partition of entries for values from (${2 * at + 1}) to (${2 * at + 3})
          server shard_${at} options (table_name 'entries')`)
    }
    await app.admin(`
      insert into entries select t || '-' || n, t from generate_series(1, 4) t, generate_series(1, 5) n;
      ${protection(app.rls)}
      ${WRITE_CHECK}`)
  })
  after(async () => {
    await app?.drop()
    for (const server of servers) await server.stop()
  })

  describe('without the trigger', () => {
    const open = stackOpener('pg', () => app)
    before(() => app.admin('alter table entries_1 disable trigger check_tenant'))
    after(() =>
      app.admin(
        "alter table entries_1 enable trigger check_tenant; delete from entries where id = 'planted'",
      ),
    )

    it("lets a tenant write another's row, since PostgreSQL applies no WITH CHECK to a foreign partition", async () => {
      const { db } = open()
      await app.rls.run({ tenant: 1 }, () => insert(db, 'planted', 4).execute())
      const planted = await queryUrl(servers[1].url, "select tenant from entries where id = 'planted'")
      expect(planted).to.deep.equal([{ tenant: 4 }])
    })
  })

  for (const name of PG_STACKS) {
    describe(name, () => {
      const open = stackOpener(name, () => app)

      it('gives each tenant its own rows, and a bypass those of both servers', async () => {
        const { db, expectWhole } = open()
        for (const tenant of [1, 3, 2, 4, 1, 3, 2, 4]) {
          await app.rls.run({ tenant }, async () => {
            expect(await visibleTenants(db)).to.deep.equal([tenant])
            expect(tenantsOf(await collect(entries(db).stream(2)))).to.deep.equal([tenant])
          })
        }
        expect(await app.rls.run(null, () => visibleTenants(db))).to.deep.equal([])
        expect(await app.rls.bypass(() => visibleTenants(db))).to.deep.equal([1, 2, 3, 4])
        await expectWhole()
      })

      it("asks only the tenant's shard, and has that shard do the filtering", async () => {
        const { db } = open()
        for (const [at, tenant] of [2, 3].entries()) {
          const explain = sql<any>`explain (analyze, verbose, format json) select * from entries`
          const { rows } = await app.rls.run({ tenant }, () => explain.execute(db))
          const run = scans(rows[0]['QUERY PLAN'][0].Plan).filter((scan) => scan['Actual Loops'] > 0)
          expect(run.map((scan) => scan['Relation Name'])).to.deep.equal([`entries_${at}`])
          expect(run[0]['Remote SQL']).to.match(/WHERE \(\(tenant = \$1::integer\)\)/)
          expect(run[0]).not.to.have.property('Filter')
        }
      })

      it("writes to the tenant's shard, and to no other tenant's rows", async () => {
        const { db } = open()
        const onShards = () =>
          Promise.all(
            servers.map(({ url }) => queryUrl(url, 'select tenant from entries where id = $1', [name])),
          )
        const ours = (query) => query.where('id', '=', name).executeTakeFirst()
        await app.rls.run({ tenant: 3 }, async () => {
          await insert(db, name, 3).execute()
          for (const other of [1, 4]) {
            expect((await rejection(insert(db, `${name} foreign`, other).execute())).code).to.equal('42501')
          }
          expect((await rejection(ours(db.updateTable('entries').set({ tenant: 4 })))).code).to.equal('42501')
        })
        await app.rls.run({ tenant: 4 }, async () => {
          expect((await ours(db.updateTable('entries').set({ code: 'x' }))).numUpdatedRows).to.equal(0n)
          expect((await ours(db.deleteFrom('entries'))).numDeletedRows).to.equal(0n)
        })
        expect(await onShards()).to.deep.equal([[], [{ tenant: 3 }]])
        await app.rls.bypass(() => ours(db.updateTable('entries').set({ tenant: 4 })))
        await app.rls.run({ tenant: 4 }, () => ours(db.deleteFrom('entries')))
        expect(await onShards()).to.deep.equal([[], []])
        expect(await app.admin("select from entries where id like '%foreign'")).to.have.length(0)
      })

      it('keeps the role from reading a shard directly, where no policy applies', async () => {
        const { db } = open()
        const error = await rejection(app.rls.run({ tenant: 3 }, () => sql`table entries_1`.execute(db)))
        expect(error.code).to.equal('42501')
      })
    })
  }
})
