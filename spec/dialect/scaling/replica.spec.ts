import { chmodSync, cpSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { sql } from 'kysely'
import pg from 'pg'
import { type EmbeddedServer, startEmbeddedServer } from '../../../scripts/embedded-server.js'
import { rejection } from '../../support/rejection.js'
import { queryUrl } from '../../support/scratch-database.js'
import {
  collect,
  entries,
  insert,
  type Ledger,
  ledger,
  tenantsOf,
  until,
  visibleTenants,
} from '../faults/ledger.js'
import { STACKS, stackOpener } from '../faults/stacks.js'

/** What pg_basebackup does, which the embedded binaries lack. */
async function copyAsStandby(primary: EmbeddedServer, version: number, directory: string) {
  const client = new pg.Client(primary.url)
  await client.connect()
  try {
    await client.query(
      version < 15 ? "select pg_start_backup('', true, false)" : "select pg_backup_start('', true)",
    )
    cpSync(primary.dataDirectory, directory, { recursive: true })
    chmodSync(directory, 0o700)
    const { rows } = await client.query(
      `select labelfile from pg_${version < 15 ? 'stop_backup(false, ' : 'backup_stop('}false)`,
    )
    writeFileSync(join(directory, 'backup_label'), rows[0].labelfile)
    writeFileSync(join(directory, 'standby.signal'), '')
    rmSync(join(directory, 'postmaster.pid'))
  } finally {
    await client.end()
  }
}

describe('a read-only streaming replica', () => {
  let primary: EmbeddedServer
  let replica: EmbeddedServer
  let app: Ledger
  let url: string
  before(async () => {
    primary = await startEmbeddedServer({ settings: { wal_keep_size: '64MB', autovacuum: 'off' } })
    app = await ledger({ server: primary.url })
    replica = await startEmbeddedServer({
      seed: (directory) => copyAsStandby(primary, app.version, directory),
      settings: { primary_conninfo: `host=127.0.0.1 port=${primary.port} user=postgres` },
    })
    url = new URL(app.name, replica.url).href
  })
  after(async () => {
    await replica?.stop()
    await app?.drop()
    await primary?.stop()
  })

  for (const name of STACKS) {
    describe(name, () => {
      const open = stackOpener(name, () => app)

      it('scopes statements, transactions, streams and bypasses', async () => {
        const { db, expectWhole } = open({ url })
        await app.rls.run({ tenant: 2 }, async () => {
          expect((await sql`select pg_is_in_recovery() as standby`.execute(db)).rows).to.deep.equal([
            { standby: true },
          ])
          expect(await visibleTenants(db)).to.deep.equal([2])
          expect(await db.transaction().execute(visibleTenants)).to.deep.equal([2])
          expect(tenantsOf(await collect(entries(db).stream(2)))).to.deep.equal([2])
          expect(await app.rls.bypass(() => visibleTenants(db))).to.deep.equal([1, 2, 3])
        })
        expect(await app.rls.run(null, () => visibleTenants(db))).to.deep.equal([])
        await expectWhole()
      })

      it('shows a row written on the primary, in the same context, to its owner alone', async () => {
        const [writer, reader] = [open().db, open({ url }).db]
        const find = () => entries(reader).where('id', '=', name).executeTakeFirst()
        await app.rls.run({ tenant: 1 }, async () => {
          await insert(writer, name, 1).execute()
          await until(find)
        })
        expect(await app.rls.run({ tenant: 2 }, find)).to.equal(undefined)
      })

      it('passes on the refusal of a write, and of a BEGIN that it cannot serve', async () => {
        const { db, expectWhole } = open({ url })
        const serializable = db.transaction().setIsolationLevel('serializable')
        await app.rls.run({ tenant: 1 }, async () => {
          expect((await rejection(insert(db, 'refused', 1).execute())).code).to.equal('25006')
          expect((await rejection(serializable.execute(visibleTenants))).code).to.equal('0A000')
        })
        await expectWhole()
      })
    })
  }

  describe('pg with prepare', () => {
    const open = stackOpener('pg with prepare', () => app)

    it('applies a new policy to a statement that it has prepared', async () => {
      const { db } = open({ url })
      const read = () => app.rls.run({ tenant: 1 }, () => visibleTenants(db))
      for (let times = 0; times < 8; times++) expect(await read()).to.deep.equal([1])
      await app.admin('create policy closed on entries as restrictive using (false)')
      await until(async () => (await queryUrl(url, "select from pg_policy where polname = 'closed'")).length)
      expect(await read()).to.deep.equal([])
    })
  })
})
