import { once } from 'node:events'
import http from 'node:http'
import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import { setTimeout } from 'node:timers/promises'
import { expect } from 'chai'
import { createSessions } from '../../lib/index.js'
import { type Accounts, accountsDatabase } from './accounts-database.js'
import { JSON_BODY, listen, MULTIPART_BODY, type Site, until } from './sockets.js'

export type Parts = ReturnType<typeof createParts>

/** What each framework's app is made of. `header` reads `x-account` from that framework's request. */
function createParts(accounts: Accounts, header: (request: any) => unknown) {
  const { rls, db, dialect, userIds } = accounts
  const seen = { before: [] as unknown[], handled: 0, errors: [] as any[], closed: [] as unknown[] }
  const getContext = async (request: any): Promise<any> => {
    seen.before.push(rls.current())
    const accountId = header(request)
    await setTimeout(1)
    if (accountId === 'throw') throw new Error('The session store is down')
    if (accountId === 'throw-nothing') throw undefined
    if (accountId === 'forget') return undefined
    return accountId === undefined ? null : { accountId }
  }

  return {
    rls,
    seen,
    getContext,
    sessions: createSessions({ dialect, getContext }),
    userIds,
    /** Routes that answer with JSON, by path. */
    reads: {
      '/users': () => {
        seen.handled++
        return userIds()
      },
      '/bypass': () => rls.bypass(() => userIds()),
      '/secrets': () => db.selectFrom('secrets').selectAll().execute(),
      '/claim': () => db.insertInto('items').values({ owner_id: 2 }).returning('owner_id').execute(),
    },
    /** A hand-written body parser, which answers from the `end` event. */
    readByEvents(request: http.IncomingMessage, answer: (result: Promise<unknown>) => void) {
      let body = ''
      request.on('data', (chunk) => (body += chunk))
      request.once('end', () => answer(userIds().then((ids) => ({ ids, body }))))
    },
    /** A query for each line, padded so that the socket fills and `drain` resumes the rest. */
    async *lines() {
      for (let line = 0; line < 5; line++) yield `${await userIds()}${' '.repeat(200_000)}\n`
    },
    /** A cursor with far more to send than a socket holds. */
    async *cursor(response: http.ServerResponse) {
      response.on('close', () => seen.closed.push(rls.current()))
      for await (const { owner_id } of db.selectFrom('items').selectAll().stream(10)) {
        yield `${owner_id}${' '.repeat(100_000)}\n`
      }
    },
    /** For a route outside the adapter: the scope in its handler, and when its response is sent. */
    watch(response: http.ServerResponse) {
      seen.before.push(rls.current())
      response.on('finish', () => seen.before.push(rls.current()))
    },
  }
}

/** What every adapter must do, tried on real sockets against the app that `build` makes. */
export function behavesAsAnAdapter(
  header: (request: any) => unknown,
  build: (parts: Parts) => Promise<http.Server>,
) {
  let accounts: Accounts
  let seen: Parts['seen']
  let site: Site

  before(async () => {
    accounts = await accountsDatabase()
    const parts = createParts(accounts, header)
    seen = parts.seen
    site = await listen(await build(parts))
  })
  beforeEach(() => Object.assign(seen, { before: [], handled: 0, errors: [], closed: [] }))
  after(async () => {
    await site.close()
    await accounts.scratch.drop()
  })

  it('gives each account its own rows from a header, and an anonymous request none', async () => {
    expect((await site.send('/users', { account: 1 })).json).to.eql([1])
    expect((await site.send('/users', { account: 2 })).json).to.eql([2])
    expect((await site.send('/users')).json).to.eql([])
  })

  for (const prefix of ['', '/session']) {
    const through = prefix ? 'with sessions' : 'with the ambient context'

    it(`keeps 75 requests at once apart on a pool of 2, ${through}`, async () => {
      const kinds = [
        { path: '/users', account: 1, ids: [1] },
        { path: '/users', account: 2, ids: [2] },
        { path: '/bypass', account: 1, ids: [1, 2] },
      ]
      const requests = Array.from({ length: 75 }, (_, index) => kinds[index % 3])
      const answers = await Promise.all(
        requests.map(({ path, account }) => site.send(prefix + path, { account })),
      )
      expect(answers.map(({ json }) => json)).to.eql(requests.map(({ ids }) => ids))
    })

    it(`answers an invalid context with a 400 that shows no value, ${through}`, async () => {
      for (const account of ['1 or true', '0x10', '1, 2', '99999999999', '', 'forget']) {
        const { status, json } = await site.send(`${prefix}/users`, { account })
        expect([status, json.code], account).to.eql([400, 'RLS_CONTEXT_INVALID'])
        if (account) expect(json.message).not.to.include(account)
      }
      expect(seen).to.deep.include({ handled: 0, errors: [] })
    })

    it(`hands getContext's own errors to the framework, ${through}`, async () => {
      for (const account of ['throw', 'throw-nothing']) {
        expect((await site.send(`${prefix}/users`, { account })).status).to.equal(500)
      }
      expect(seen.errors.map(({ message }) => message)).to.eql([
        'The session store is down',
        'getContext threw something that is not an Error.',
      ])
      expect(seen.handled).to.equal(0)
    })
  }

  it("answers a policy's refusal with a 403 that names no table", async () => {
    const { status, json } = await site.send('/claim', { account: 1 })
    expect([status, json]).to.eql([403, { code: 'RLS_REFUSED', message: 'You may not write this row.' }])
    expect((await site.send('/claim', { account: 2 })).json).to.eql([{ owner_id: 2 }])
  })

  it('leaves a missing grant, which has the same code, to the framework', async () => {
    expect((await site.send('/secrets', { account: 1 })).status).to.equal(500)
    expect(seen.errors.map(({ code }) => code)).to.eql(['42501'])
  })

  const bodies = { '/json': JSON_BODY, '/multipart': MULTIPART_BODY, '/events': { parts: ['n', 'ew'] } }
  for (const [path, body] of Object.entries(bodies)) {
    it(`keeps the context across the body of ${path}, and no longer, on one keep-alive socket`, async () => {
      const agent = new http.Agent({ keepAlive: true, maxSockets: 1 })
      for (const [index, account] of [1, 2, undefined, 1].entries()) {
        const { json, reused } = await site.send(path, { ...body, account, agent })
        expect([json, reused]).to.eql([{ ids: account ? [account] : [], body: 'new' }, index > 0])
        await site.send('/outside', { agent })
      }
      agent.destroy()
      expect(seen.before.length).to.be.at.least(8)
      expect(seen.before.filter((context) => context !== undefined)).to.eql([])
    })
  }

  it('keeps the context while a response streams', async () => {
    for (const account of [1, 2]) {
      const { body } = await site.send('/lines', { account })
      expect(body.replace(/\s/g, '')).to.equal(`${account}`.repeat(5))
    }
  })

  it('carries nothing from one pipelined response into the next', async () => {
    const socket = connect(site.port, '127.0.0.1')
    const get = (path: string, header: string) => `GET ${path} HTTP/1.1\r\nHost: spec\r\n${header}\r\n\r\n`
    const [first, second] = [1, 2].map((account) => get('/lines', `x-account: ${account}`))
    socket.write(first + second + get('/outside', 'Connection: close'))
    const digits = (await text(socket)).match(/^[\d,]+(?= {9})/gm)
    expect(digits!.join('')).to.equal('1111122222')
    expect(seen.before).to.eql([undefined, undefined, undefined, undefined])
  })

  it('frees the connection of a stream whose client hangs up', async () => {
    for (const account of [1, 2, 1]) {
      const request = site.open('/cursor', { account }).end()
      const [response] = await once(request, 'response')
      const [chunk] = await once(response, 'data')
      expect(`${chunk}`[0]).to.equal(`${account}`)
      request.destroy()
    }
    await until(() => seen.closed.length === 3 && accounts.pool.idleCount === accounts.pool.totalCount)
    expect(seen.closed).to.eql([{ accountId: 1 }, { accountId: 2 }, { accountId: 1 }])
    expect((await site.send('/users', { account: 2 })).json).to.eql([2])
  })

  it('serves on after a client hangs up halfway through its body', async () => {
    const request = site.open('/json', { ...JSON_BODY, account: 1 })
    const failed = once(request, 'error')
    request.write(JSON_BODY.parts[0])
    await until(() => seen.before.length === 1)
    request.destroy()
    await failed
    expect((await site.send('/json', { ...JSON_BODY, account: 2 })).json).to.eql({ ids: [2], body: 'new' })
  })

  it('inherits neither the context nor the bypass that its server was started in', async () => {
    const parts = createParts(accounts, header)
    await accounts.rls.run({ accountId: 2 }, () =>
      accounts.rls.bypass(async () => {
        const inner = await listen(await build(parts))
        const { json } = await inner.send('/events', { account: 1, parts: ['new'] })
        await inner.close()
        expect([json.ids, parts.seen.before]).to.eql([[1], [undefined]])
      }),
    )
  })
}
