import { Readable } from 'node:stream'
import multipart from '@fastify/multipart'
import { expect } from 'chai'
import Fastify from 'fastify'
import { rlsErrorHandler, rlsPlugin } from '../../lib/http/fastify.js'
import { createRls } from '../../lib/index.js'
import { rejection } from '../support/rejection.js'
import { behavesAsAnAdapter } from './adapter-behaviour.js'
import { listen } from './sockets.js'

describe('the Fastify adapter', () => {
  behavesAsAnAdapter(
    (request) => request.headers['x-account'],
    async ({ rls, getContext, sessions, seen, userIds, reads, readByEvents, lines, cursor, watch }) => {
      const root = Fastify()
      root.setErrorHandler((error, _request, reply) => {
        seen.errors.push(error)
        reply.code(500).send()
      })
      root.get('/outside', (_request, reply) => {
        watch(reply.raw)
        reply.send()
      })
      root.register(async (app) => {
        await app.register(rlsPlugin, { sessions })
        app.get('/session/users', (request: any) => userIds(request.db))
        app.get('/session/bypass', (request: any) => rls.bypass(() => userIds(request.db)))
      })
      root.register(async (app) => {
        await app.register(rlsPlugin, { rls, getContext })
        await app.register(multipart)
        app.setErrorHandler(rlsErrorHandler)
        app.addContentTypeParser('*', (_request, _payload, done) => done(null))
        for (const [path, read] of Object.entries(reads)) app.get(path, read)
        app.post('/json', async (request: any) => ({ ids: await userIds(), body: request.body.title }))
        app.post('/multipart', async (request) => {
          const body = `${await (await request.file())!.toBuffer()}`
          return { ids: await userIds(), body }
        })
        app.post('/events', (request) => new Promise((resolve) => readByEvents(request.raw, resolve)))
        app.get('/lines', async () => Readable.from(lines(), { objectMode: false }))
        app.get('/cursor', async (_request, reply) => Readable.from(cursor(reply.raw), { objectMode: false }))
      })
      await root.ready()
      return root.server
    },
  )

  const rls = createRls().withContext({ accountId: 'integer' })
  const getContext = (request) => ({ accountId: request.account ?? request.headers['x-account'] })
  const answer = async () => ({ context: rls.current() })

  it('reads the context in a later hook, after authentication', async () => {
    const app = Fastify()
    app.addHook('preHandler', async (request) => void Object.assign(request, { account: 5 }))
    await app.register(rlsPlugin, { rls, getContext, hook: 'preHandler' })
    app.get('/', answer)
    expect((await app.inject('/')).json()).to.eql({ context: { accountId: 5 } })
  })

  it("takes the context back from a hook that calls done() in another request's", async () => {
    const app = Fastify()
    await app.register(rlsPlugin, { rls, getContext })
    const batch: (() => void)[] = []
    const preHandler = (_request, _reply, done) => {
      if (batch.push(done) === 2) for (const release of batch) release()
    }
    app.get('/', { preHandler }, answer)
    await app.ready()
    const site = await listen(app.server)
    const answers = await Promise.all([1, 2].map((account) => site.send('/', { account })))
    await site.close()
    expect(answers.map(({ json }) => json.context)).to.eql([{ accountId: 1 }, { accountId: 2 }])
  })

  it('leaves a context that a hook entered on purpose', async () => {
    const app = Fastify()
    await app.register(rlsPlugin, { rls, getContext })
    app.get('/', { preHandler: (_request, _reply, done) => void rls.run(null, done) }, answer)
    expect((await app.inject({ url: '/', headers: { 'x-account': '1' } })).json()).to.eql({ context: null })
  })

  it('refuses an unknown hook when it is registered', async () => {
    const error = await rejection(Fastify().register(rlsPlugin, { rls, getContext, hook: 'onSend' as any }))
    expect(error.code).to.equal('RLS_ARGUMENT_INVALID')
  })
})
