import express, { type ErrorRequestHandler, type Express, type Request, Router } from 'express'
import type { Kysely } from 'kysely'
import { rlsErrorHandler, rlsMiddleware } from 'kysely-rls/express'
import type { Database, Rank } from './database.js'
import { acceptInvitation, rls } from './rls.js'
import { Unauthorized, verifyToken } from './tokens.js'

// Not one query in this file has a `where` for the tenant. PostgreSQL adds it.

class BadRequest extends Error {}

function text(req: Request, field: string): string {
  const value: unknown = req.body?.[field]
  if (typeof value !== 'string' || value.trim() === '') throw new BadRequest(`Send JSON with a "${field}".`)
  return value
}

function integer(value: unknown): number {
  if (!/^\d{1,9}$/.test(String(value))) throw new BadRequest("That is not a user's id.")
  return Number(value)
}

function listProjects(db: Kysely<Database>): Promise<unknown[]> {
  return db.selectFrom('projects').select(['id', 'name', 'is_public']).orderBy('name').execute()
}

/** The organisation may come from the URL here, because without a user the policies show public rows alone. */
function publicRoutes(db: Kysely<Database>): Router {
  const visitor = rlsMiddleware({ rls, getContext: (req) => ({ orgId: req.params.orgId }) })
  return Router().get('/:orgId/projects', visitor, async (_req, res) => {
    res.json(await listProjects(db))
  })
}

function supportRoutes(db: Kysely<Database>, secret: Uint8Array): Router {
  return Router().get('/projects', async (req, res) => {
    const identity = await verifyToken(req.get('authorization'), secret)
    if (!('support' in identity)) return res.status(403).json({ message: 'This is for support staff.' })
    const projects = db
      .selectFrom('projects')
      .innerJoin('organisations', 'organisations.id', 'projects.org_id')
      .select(['organisations.name as organisation', 'projects.name'])
      .orderBy('organisation')
      .orderBy('projects.name')
    return res.json(await rls.bypass(() => projects.execute()))
  })
}

function memberRoutes(db: Kysely<Database>, secret: Uint8Array): Router {
  const getContext = async (req: Request): Promise<{ orgId: string; userId: number }> => {
    const identity = await verifyToken(req.get('authorization'), secret)
    if ('support' in identity) throw new Unauthorized("This needs a member's token.")
    return identity
  }
  const router = Router().use(rlsMiddleware({ rls, getContext }), express.json())

  router.get('/members', async (_req, res) => {
    res.json(await db.selectFrom('members').select(['user_id', 'name', 'role']).orderBy('user_id').execute())
  })

  router.patch('/members/:id', async (req, res) => {
    const { numUpdatedRows } = await db
      .updateTable('members')
      .set({ role: text(req, 'role') as Rank })
      .where('user_id', '=', integer(req.params.id))
      .executeTakeFirst()
    res.sendStatus(numUpdatedRows > 0 ? 204 : 404)
  })

  router.get('/invitations', async (_req, res) => {
    res.json(await db.selectFrom('invitations').selectAll().orderBy('name').execute())
  })

  router.post('/invitations', async (req, res) => {
    const invitation = {
      org_id: rls.current()?.orgId as string,
      user_id: integer(req.body?.user_id),
      name: text(req, 'name'),
      role: text(req, 'role') as Rank,
    }
    res
      .status(201)
      .json(await db.insertInto('invitations').values(invitation).returningAll().executeTakeFirst())
  })

  router.post('/invitations/:orgId/accept', async (req, res) => {
    const accepted = acceptInvitation({ orgId: req.params.orgId })
    const { role } = await db.selectNoFrom(accepted.as('role')).executeTakeFirstOrThrow()
    if (role) res.json({ role })
    else res.sendStatus(404)
  })

  router.get('/templates', async (_req, res) => {
    res.json(await db.selectFrom('templates').selectAll().orderBy('name').execute())
  })

  router.get('/projects', async (_req, res) => {
    res.json(await listProjects(db))
  })

  router.post('/projects', async (req, res) => {
    const project = { name: text(req, 'name'), is_public: req.body.is_public === true }
    res.status(201).json(await db.insertInto('projects').values(project).returningAll().executeTakeFirst())
  })

  router.get('/projects/:id/tasks', async (req, res) => {
    res.json(await db.selectFrom('tasks').selectAll().where('project_id', '=', req.params.id).execute())
  })

  router.post('/projects/:id/tasks', async (req, res) => {
    const task = { project_id: req.params.id, title: text(req, 'title') }
    res.status(201).json(await db.insertInto('tasks').values(task).returningAll().executeTakeFirst())
  })

  router.get('/projects/:id/comments', async (req, res) => {
    res.json(await db.selectFrom('comments').selectAll().where('project_id', '=', req.params.id).execute())
  })

  router.post('/projects/:id/comments', async (req, res) => {
    const comment = {
      project_id: req.params.id,
      author_id: rls.current()?.userId as number,
      body: text(req, 'body'),
    }
    res.status(201).json(await db.insertInto('comments').values(comment).returningAll().executeTakeFirst())
  })

  // A row that the policies hide raises no error. It is just not there.
  router.delete('/comments/:id', async (req, res) => {
    const { numDeletedRows } = await db
      .deleteFrom('comments')
      .where('id', '=', req.params.id)
      .executeTakeFirst()
    res.sendStatus(numDeletedRows > 0 ? 204 : 404)
  })
  return router
}

/** By PostgreSQL's code. Its own messages name tables and keys, so they stay in the log. */
const DATABASE_ANSWERS = new Map<unknown, [status: number, message: string]>([
  ['22021', [400, 'Text cannot hold a NUL character.']],
  ['22P02', [400, 'That is not an id.']],
  ['23503', [404, 'There is no such project.']],
  ['23505', [409, 'That exists already.']],
  ['23514', [400, 'A role is member, admin or owner.']],
])

const otherErrors: ErrorRequestHandler = (error, _req, res, _next) => {
  const answer = (status: number, message: string): void => void res.status(status).json({ message })
  const known = DATABASE_ANSWERS.get(error.code)
  if (known) answer(...known)
  else if (error instanceof Unauthorized) answer(401, error.message)
  else if (error instanceof BadRequest) answer(400, error.message)
  else if (error.status >= 400 && error.status < 500) answer(error.status, error.message)
  else {
    console.error(error)
    answer(500, 'Something went wrong.')
  }
}

export function createApp(db: Kysely<Database>, secret: Uint8Array): Express {
  return express()
    .use('/public', publicRoutes(db))
    .use('/admin', supportRoutes(db, secret))
    .use(memberRoutes(db, secret))
    .use(rlsErrorHandler, otherErrors)
}
