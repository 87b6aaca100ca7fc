// Only compiled: each adapter must extend the types of the framework that this project sees.
import express from 'express'
import Fastify from 'fastify'
import { Hono } from 'hono'
import type { Kysely } from 'kysely'
import * as forExpress from 'kysely-rls/express'
import * as forFastify from 'kysely-rls/fastify'
import * as forHono from 'kysely-rls/hono'

export * as testing from 'kysely-rls/testing'

interface Database {
  notes: { id: number }
}

declare module 'kysely-rls/express' {
  interface Register {
    database: Database
  }
}

declare module 'kysely-rls/fastify' {
  interface Register {
    database: Database
  }
}

declare function sessions(): Promise<Kysely<Database>>
declare function list(db: Kysely<Database>): Promise<string>

express()
  .use(forExpress.rlsMiddleware({ sessions }))
  .get('/', async (req, res) => res.send(await list(req.db)))

Fastify()
  .register(forFastify.rlsPlugin, { sessions })
  .get('/', (request) => list(request.db))

new Hono().use(forHono.rlsMiddleware({ sessions })).get('/', async (c) => c.text(await list(c.var.db)))
