import type http from 'node:http'
import { createAdaptorServer } from '@hono/node-server'
import { expect } from 'chai'
import { Hono } from 'hono'
import { HTTPException } from 'hono/http-exception'
import { streamText } from 'hono/streaming'
import { isRlsRefusal, rlsErrorHandler, rlsMiddleware } from '../../lib/http/hono.js'
import { createRls } from '../../lib/index.js'
import { behavesAsAnAdapter } from './adapter-behaviour.js'
import { listen } from './sockets.js'

/** A stream that does its work only when the server reads it. */
function pulled(source: AsyncGenerator<string>) {
  const pull = async (controller) => {
    const { done, value } = await source.next()
    if (done) controller.close()
    else controller.enqueue(Buffer.from(value))
  }
  return new ReadableStream(
    { pull, cancel: async () => void (await source.return(null)) },
    { highWaterMark: 0 },
  )
}

describe('the Hono adapter', () => {
  // @hono/node-server replaces these for the whole process.
  const { Request, Response } = globalThis
  after(() =>
    Object.defineProperties(globalThis, { Request: { value: Request }, Response: { value: Response } }),
  )

  behavesAsAnAdapter(
    (c) => c.req.header('x-account'),
    async ({ rls, getContext, sessions, seen, userIds, reads, readByEvents, lines, cursor, watch }) => {
      const app = new Hono<any>()
      app.get('/outside', (c) => {
        watch(c.env.outgoing)
        return c.body(null)
      })
      const bound = rlsMiddleware({ sessions })
      app.get('/session/users', bound, async (c) => c.json(await userIds(c.var.db)))
      app.get('/session/bypass', bound, async (c) => c.json(await rls.bypass(() => userIds(c.var.db))))

      app.use(rlsMiddleware({ rls, getContext }))
      for (const [path, read] of Object.entries(reads)) app.get(path, async (c) => c.json(await read()))
      app.post('/json', async (c) => c.json({ body: (await c.req.json()).title, ids: await userIds() }))
      app.post('/multipart', async (c) => {
        const { file } = await c.req.parseBody()
        return c.json({ body: await (file as File).text(), ids: await userIds() })
      })
      app.post('/events', async (c) =>
        c.json(await new Promise((resolve) => readByEvents(c.env.incoming, resolve))),
      )
      app.get('/lines', (c) => c.body(pulled(lines())))
      app.get('/cursor', (c) => c.body(pulled(cursor(c.env.outgoing))))
      app.onError((error, c) => {
        if (isRlsRefusal(error)) return rlsErrorHandler(error, c)
        seen.errors.push(error)
        return c.body(null, 500)
      })
      return createAdaptorServer(app) as http.Server
    },
  )

  const rls = createRls().withContext({ accountId: 'integer' })
  const app = new Hono()
    .use(rlsMiddleware({ rls, getContext: () => ({ accountId: 1 }) }))
    .onError(rlsErrorHandler)
  app.get('/json', (c) => c.json(rls.current()))
  app.get('/bytes', (c) => c.body(new ArrayBuffer(15)))
  app.get('/stream', (c) => {
    c.status(202)
    c.header('set-cookie', 'a=1', { append: true })
    c.header('set-cookie', 'b=2', { append: true })
    return streamText(c, async (stream) => {
      await stream.sleep(1)
      await stream.write(JSON.stringify(rls.current()))
    })
  })
  app.get('/teapot', () => {
    throw new HTTPException(418, { message: 'Tea only' })
  })

  it("keeps a fixed body's length, and a streamed one's status and cookies", async () => {
    const site = await listen(createAdaptorServer(app) as http.Server)
    const [json, bytes, stream] = await Promise.all(
      ['/json', '/bytes', '/stream'].map((path) => site.send(path)),
    )
    await site.close()
    expect([json.headers['content-length'], bytes.headers['content-length']]).to.eql(['15', '15'])
    expect(stream).to.include({ status: 202, body: '{"accountId":1}' })
    expect(stream.headers['set-cookie']).to.eql(['a=1', 'b=2'])
  })

  it("works without Node's server", async () => {
    for (const path of ['/json', '/stream'])
      expect(await (await app.request(path)).json()).to.eql({ accountId: 1 })
  })

  it('lets an HTTPException answer for itself', async () => {
    const response = await app.request('/teapot')
    expect([response.status, await response.text()]).to.eql([418, 'Tea only'])
  })
})
