import { EventEmitter } from 'node:events'
import http from 'node:http'
import { PassThrough } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { expect } from 'chai'
import express from 'express'
import multer from 'multer'
import { rlsErrorHandler, rlsMiddleware } from '../../lib/http/express.js'
import { createRls } from '../../lib/index.js'
import { behavesAsAnAdapter } from './adapter-behaviour.js'
import { JSON_BODY, listen, MULTIPART_BODY, type SendOptions, until } from './sockets.js'

describe('the Express adapter', () => {
  behavesAsAnAdapter(
    (req) => req.get('x-account'),
    async ({ rls, getContext, sessions, seen, userIds, reads, readByEvents, lines, cursor, watch }) => {
      const app = express()
      app.get('/outside', (_req, res) => {
        watch(res)
        res.end()
      })
      app.use('/session', rlsMiddleware({ sessions }))
      app.get('/session/users', async (req: any, res) => res.json(await userIds(req.db)))
      app.get('/session/bypass', async (req: any, res) => res.json(await rls.bypass(() => userIds(req.db))))

      app.use(rlsMiddleware({ rls, getContext }))
      for (const [path, read] of Object.entries(reads))
        app.get(path, (_req, res, next) => read().then((rows) => res.json(rows), next))
      app.post('/json', express.json(), async (req, res) =>
        res.json({ ids: await userIds(), body: req.body.title }),
      )
      app.post('/multipart', multer().single('file'), async (req: any, res) =>
        res.json({ ids: await userIds(), body: `${req.file.buffer}` }),
      )
      app.post('/events', (req, res, next) =>
        readByEvents(req, (result) => result.then((r) => res.json(r), next)),
      )
      app.get('/lines', async (_req, res) => {
        const source = lines()
        const write = async () => {
          const { done, value } = await source.next()
          if (done) res.end()
          else if (res.write(value)) await write()
          else res.once('drain', () => write().catch((error) => res.destroy(error)))
        }
        await write()
      })
      app.get('/cursor', (_req, res) => pipeline(cursor(res), res).catch(() => {}))
      app.use(rlsErrorHandler, (error, _req, res, _next) => {
        seen.errors.push(error)
        res.sendStatus(500)
      })
      return http.createServer(app)
    },
  )

  const rls = createRls().withContext({ accountId: 'integer' })
  const adapter = rlsMiddleware({ rls, getContext: (req) => ({ accountId: req.get('x-account') }) })
  const other = createRls().withContext({ region: 'text' })
  const otherAdapter = rlsMiddleware({ rls: other, getContext: () => ({ region: 'eu' }) })
  const answer = (_req, res) => res.json(rls.current() ?? 'none')

  async function through(handlers: any[], options: SendOptions = {}) {
    const site = await listen(http.createServer(express().use(handlers)))
    try {
      return (await site.send('/', { account: 1, ...options })).json
    } finally {
      await site.close()
    }
  }

  it('works after body parsers too', async () => {
    expect(await through([express.json(), adapter, answer], JSON_BODY)).to.eql({ accountId: 1 })
    expect(await through([multer().any(), adapter, answer], MULTIPART_BODY)).to.eql({ accountId: 1 })
  })

  it('keeps the context for a parser that calls next() from an event, which alone would lose it', async () => {
    const parser = (req, _res, next) => req.on('end', next).resume()
    const naive = (_req, _res, next) => rls.run({ accountId: 1 }, next)
    expect(await through([naive, parser, answer], JSON_BODY)).to.equal('none')
    expect(await through([adapter, parser, answer], JSON_BODY)).to.eql({ accountId: 1 })
  })

  it('keeps the context for a streaming parser that was piped before it', async () => {
    const parser = new PassThrough()
    const pipe = (req, _res, next) => {
      req.pipe(parser)
      next()
    }
    const handler = (req, res) => parser.on('end', () => answer(req, res)).resume()
    expect(await through([pipe, adapter, handler], JSON_BODY)).to.eql({ accountId: 1 })
  })

  it('runs a listener in a context that the app entered itself', async () => {
    const handler = (req, res) =>
      rls.run({ accountId: 7 }, () => req.on('end', () => answer(req, res)).resume())
    expect(await through([adapter, handler], JSON_BODY)).to.eql({ accountId: 7 })
  })

  it('takes the later context when it is mounted twice', async () => {
    const again = rlsMiddleware({ rls, getContext: () => ({ accountId: 2 }) })
    const parser = (req, _res, next) => req.on('end', next).resume()
    expect(await through([adapter, again, parser, answer], JSON_BODY)).to.eql({ accountId: 2 })
  })

  it('keeps the contexts of two registries at once', async () => {
    const handler = (req, res) => req.on('end', () => res.json([rls.current(), other.current()])).resume()
    expect(await through([adapter, otherAdapter, handler], JSON_BODY)).to.eql([
      { accountId: 1 },
      { region: 'eu' },
    ])
  })

  it('leaves listeners removable, in order, and called once', async () => {
    const handler = (_req, res) => {
      const calls: string[] = []
      const removed = () => calls.push('removed')
      res.on('probe', removed).once('probe', removed).off('probe', removed).off('probe', removed)
      res.once('probe', (value) => calls.push(`once ${value}`))
      res.prependListener('probe', function (value) {
        calls.push(`first ${value} ${this === res}`)
      })
      res.emit('probe', 1)
      res.emit('probe', 2)
      res.json({ calls, left: res.listenerCount('probe') })
    }
    for (const adapters of [[adapter], [adapter, otherAdapter]]) {
      expect(await through([...adapters, handler])).to.eql({
        calls: ['first 1 true', 'once 1', 'first 2 true'],
        left: 1,
      })
    }
  })

  it("gives a listener its own request's context when another request's event adds it", async () => {
    const bus = new EventEmitter()
    const app = express().use(adapter)
    app.get('/wait', (req, res) =>
      bus.once('go', () => res.on('probe', () => answer(req, res)).emit('probe')),
    )
    app.get('/go', (_req, res) => res.json(bus.emit('go')))
    const site = await listen(http.createServer(app))
    const waiting = site.send('/wait', { account: 1 })
    await until(() => bus.listenerCount('go'))
    await site.send('/go', { account: 2 })
    const { json } = await waiting
    await site.close()
    expect(json).to.eql({ accountId: 1 })
  })

  it('refuses wrong options, and a wrong registry, before the first request', () => {
    const getContext = () => null
    const broken = createRls({ role: 'none' })
    const cases: [any, RegExp][] = [
      [undefined, /needs `{ rls, getContext }` or `{ sessions }`/],
      [{ rls }, /needs/],
      [{ getContext }, /`rls` must be the registry/],
      [{ rls, getContext, sessions: getContext }, /not both/],
      [{ rls: broken, getContext }, /`role` is "none"/],
    ]
    for (const [options, message] of cases) expect(() => rlsMiddleware(options)).to.throw(message)
  })
})
