import { createRequire } from 'node:module'
import { expect } from 'chai'
import { Kysely, PostgresDialect } from 'kysely'
import pg from 'pg'
import { RlsDialect } from '../../../lib/index.js'
import { rejection } from '../../support/rejection.js'
import { skip } from '../../support/skip.js'
import { insert, type Ledger, ledger, sleep, type Tables, visibleTenants } from './ledger.js'
import { CLEAN, sessionStates } from './stacks.js'

describe('a client that is not quite pg', () => {
  let app: Ledger
  before(async () => {
    app = await ledger()
  })
  after(() => app.drop())

  const asIs = (config) => {
    const pool = app.pool({ max: 1, ...config })
    return { pool, given: pool }
  }
  const overriding = (query) =>
    asIs({
      Client: class extends pg.Client {
        override query = query
      },
    })
  const send = (client, ...args) => (pg.Client.prototype.query as any).apply(client, args)

  const POOLS: Record<string, (context: Mocha.Context) => { pool: pg.Pool; given: any }> = {
    'pipeline mode': (context) => {
      if (!('pipeline' in new pg.Client())) skip(context, 'this pg has no pipeline mode')
      return asIs({ pipeline: true })
    },
    'pg-native': (context) => {
      const { native } = createRequire(import.meta.url)('pg')
      return native ? asIs({ Client: native.Client }) : skip(context, 'pg-native is not installed')
    },
    "a pool that hides pg's internals": () => {
      const { pool } = asIs({})
      pool.on('connect', (client) => client.on('error', () => {}))
      const connect = async () => {
        const client = await pool.connect()
        return { query: client.query.bind(client), release: client.release }
      }
      return { pool, given: { connect, end: () => pool.end() } }
    },
    'a wrapper that passes on only text and values': () =>
      overriding(function (query, values) {
        return send(this, query.text ?? query, query.values ?? values)
      }),
    'a wrapper that copies the query': () =>
      overriding(function (query, values) {
        return send(this, typeof query === 'string' ? query : { ...query }, values)
      }),
  }

  for (const [name, create] of Object.entries(POOLS)) {
    it(`scopes every statement through ${name}`, async function () {
      const { pool, given } = create(this)
      const db = new Kysely<Tables>({ dialect: new RlsDialect({ pool: given, rls: app.rls, prepare: true }) })
      const reads = [1, 2, 3].flatMap((tenant) => [
        app.rls.run({ tenant }, () => visibleTenants(db)),
        app.rls.run({ tenant }, () => db.transaction().execute(visibleTenants)),
      ])
      expect(await Promise.all(reads)).to.deep.equal([[1], [1], [2], [2], [3], [3]])

      await app.rls.run({ tenant: 1 }, async () => {
        await insert(db, name, 1, name).execute()
        expect((await rejection(insert(db, 'foreign', 2).execute())).code).to.equal('42501')
        expect((await rejection(insert(db, 'deferred', 1, name).execute())).code).to.equal('23505')
        expect(await sessionStates(pool)).to.deep.equal([CLEAN])
        const slow = rejection(
          db.transaction().execute((trx) => Promise.all([sleep(60).execute(trx), app.killSessions()])),
        )
        await slow
        expect(await visibleTenants(db)).to.deep.equal([1])
      })
      expect(await app.stored(name)).to.equal(true)
      expect(await sessionStates(pool)).to.deep.equal([CLEAN])
    })
  }

  it('runs nothing in a transaction whose BEGIN and ROLLBACK both failed before they were sent', async () => {
    const pool = app.pool({ max: 1 })
    let failing = false
    const connect = async () => {
      const client = await pool.connect()
      const query = (text, values) =>
        failing ? Promise.reject(new Error('Query read timeout')) : client.query(text, values)
      return { query, release: client.release }
    }
    const db = new Kysely<Tables>({ dialect: new RlsDialect({ pool: { connect } as any, rls: app.rls }) })
    await app.rls.run({ tenant: 1 }, async () => {
      await visibleTenants(db)
      const carriesOn = async (trx) => {
        failing = true
        await rejection(visibleTenants(trx))
        failing = false
        return visibleTenants(trx)
      }
      expect((await rejection(db.transaction().execute(carriesOn))).code).to.equal('RLS_CONNECTION_FAILED')
      expect(await visibleTenants(db)).to.deep.equal([1])
    })
  })

  for (const wrapped of [false, true]) {
    const over = (pool) =>
      new Kysely<Tables>({
        dialect: new RlsDialect(
          wrapped ? { dialect: new PostgresDialect({ pool }), rls: app.rls } : { pool, rls: app.rls },
        ),
      })

    it(`refuses to share one client between two callers${wrapped ? ', wrapped' : ''}`, async () => {
      const client = await app.pool().connect()
      const { release } = client
      const db = over({ connect: async () => Object.assign(client, { release() {} }) })
      await app.rls.run({ tenant: 1 }, () =>
        db.transaction().execute(async (trx) => {
          const error = await rejection(app.rls.bypass(() => visibleTenants(db)))
          expect(error.code).to.equal('RLS_UNSUPPORTED')
          expect(await visibleTenants(trx)).to.deep.equal([1])
        }),
      )
      expect(await app.rls.run({ tenant: 2 }, () => visibleTenants(db))).to.deep.equal([2])
      release()
    })

    it(`refuses a pool that keeps no session from one statement to the next${wrapped ? ', wrapped' : ''}`, async () => {
      const pool = app.pool()
      const db = over({ connect: async () => ({ query: pool.query.bind(pool), release() {} }) })
      const error = await rejection(app.rls.run({ tenant: 1 }, () => visibleTenants(db)))
      expect(error.code).to.equal('RLS_UNSUPPORTED')
    })
  }
})
