import { setTimeout as sleep } from 'node:timers/promises'
import { expect } from 'chai'
import { sql } from 'kysely'
import { withoutPolicies } from '../../../lib/migration/index.js'
import { rejection } from '../../support/rejection.js'
import { type Declare, type Project, useProject } from '../project.js'

const TABLES = ['a', 'b', 'c']
const ORDERS = ['abc', 'acb', 'bac', 'bca', 'cab', 'cba']

const policies =
  (versions: Record<string, number>): Declare =>
  (rls) =>
    TABLES.map((table) =>
      rls
        .table(table)
        .isolateBy('org_id', 'orgId')
        .restrictive(`version_${versions[table] ?? 0}`, { using: sql`true` }),
    )

/** A connection of the app, on which a test writes a request one statement at a time. */
async function request(p: Project) {
  const client = await p.pool().connect()
  await client.query(`set role ${p.app}; set rls.org_id = 1`)
  return {
    run: (text: string) => client.query(text),
    write: (table: string) => client.query(`insert into ${table} (org_id) values (1)`),
    close: () => client.release(true),
  }
}

async function untilDeployWaitsFor(p: Project, table: string) {
  const waits = `select from pg_locks where not granted and relation = '${table}'::regclass
    and database = (select oid from pg_database where datname = current_database())`
  while ((await p.admin(waits)).length === 0) await sleep(5)
}

for (const through of ['provider', 'migrate()'] as const) {
  describe(`a deploy under traffic, through ${through}`, () => {
    const project = useProject(
      'owner',
      TABLES.map((t) => `create table ${t} (org_id integer)`).join(';'),
      through,
    )

    const deploys: Record<string, (p: Project) => Promise<unknown> | unknown> = {
      'one policy migration': (p) => p.generate(policies({ a: 1, b: 1 })),
      'two policy migrations': async (p) => {
        await p.generate(policies({ a: 1 }))
        await p.generate(policies({ a: 1, b: 1 }))
      },
      'a repair between a table migration and a policy migration': (p) => {
        p.tableMigration('drop policy rls_isolate_org_id on a')
        return p.generate(policies({ b: 1 }))
      },
      'one table migration': (p) =>
        p.tableMigration('alter table a add x integer; alter table b add x integer'),
      'withoutPolicies after a policy migration': async (p) => {
        await p.generate(policies({ a: 1 }))
        p.tableMigration((db) => withoutPolicies(db, 'b', () => {}))
      },
    }
    for (const [name, prepare] of Object.entries(deploys)) {
      it(`gives way to a request that takes the tables in the other order: ${name}`, async () => {
        const p = project()
        await p.migrate(policies({}))
        await prepare(p)
        const writer = await request(p)
        await writer.run('begin')
        await writer.write('b')
        const deploy = p.latest()
        await untilDeployWaitsFor(p, 'b')
        await writer.write('a')
        await writer.run('commit').finally(writer.close)

        const applied = await deploy
        const recorded = await p.query('select name from kysely_migration order by timestamp offset 1')
        expect(recorded.map((row) => row.name)).to.eql(applied)
        expect(await p.asOrg(1, 'select count(*)::integer from a, b')).to.eql([1])
        expect(await p.check()).to.eql([])
      })
    }

    if (through === 'migrate()') {
      it('gives up when its time is over, names the table, and applies nothing', async () => {
        const p = project()
        await p.migrate(policies({}))
        p.tableMigration('alter table a add x integer')
        await p.generate(policies({ b: 1 }))
        const before = await p.snapshot()
        const reader = await request(p)
        await reader.run('begin; table b')
        const error = await rejection(p.latest({ lockTimeout: 100 })).finally(reader.close)
        expect(error.message).to.contain('could not lock public.b').and.contain('lockTimeout')
        expect(await p.snapshot()).to.eql(before)
      })
      return
    }

    it('is not waiting when a request that it has held up for long looks for a deadlock', async () => {
      const p = project()
      await p.migrate(policies({}))
      const writer = await request(p)
      await writer.run('begin')
      await writer.write('b')
      let written: Promise<unknown> | undefined
      p.tableMigration(async (db) => {
        await sql`alter table a add x integer`.execute(db)
        if (!written) {
          written = writer.write('a').then(() => writer.run('commit'))
          await sql`select pg_sleep(0.8)`.execute(db)
        }
        await sql`alter table b add x integer`.execute(db)
      })
      await p.latest({ lockTimeout: 10_000 })
      await written?.finally(writer.close)
      expect(await p.asOrg(1, 'select count(*)::integer from a, b')).to.eql([1])
    })

    it('goes up and down among writers that take the tables in every order, and fails none', async () => {
      const p = project()
      await p.migrate(policies({}))
      await p.generate(policies({ a: 1, b: 1, c: 1 }))
      p.tableMigration(
        'alter table c add x integer; alter table a add x integer',
        'alter table a drop x; alter table c drop x',
      )
      let deploying = true
      let requests = 0
      const writers = Promise.all(
        ORDERS.map(async (order) => {
          const writer = await request(p)
          try {
            do {
              await writer.run('begin')
              for (const table of order) await writer.write(table)
              await writer.run('commit')
              requests++
              await sleep(Math.random() * 30)
            } while (deploying)
          } finally {
            writer.close()
          }
        }),
      )
      try {
        for (const run of [p.latest, p.down, p.down, p.latest]) await Promise.race([run(), writers])
      } finally {
        deploying = false
        await writers
      }
      for (const table of TABLES)
        expect(await p.asOrg(1, `select count(*)::integer from ${table}`)).to.eql([requests])
      expect(await p.check()).to.eql([])
    })
  })
}
