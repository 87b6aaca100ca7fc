import type { Kysely } from 'kysely'
import type { AnyRls } from '../policy/registry.js'

/** What frameworks give for a header. It is checked when the request arrives. */
type HeaderValue = string | readonly string[] | undefined

type WithHeaders<Context> = { readonly [Field in keyof Context]: Context[Field] | HeaderValue }

/** What `getContext` returns: the registry's fields, each also as a header brings it, or null. */
export type RequestContext<R> = R extends { run(context: infer Context, fn: never): unknown }
  ? WithHeaders<NonNullable<Context>> | null
  : object | null

export interface AmbientOptions<R extends AnyRls, Request> {
  readonly rls: R
  /** Gives the request's context, or null for an anonymous one. It runs with no scope of its own. */
  readonly getContext: (request: Request) => RequestContext<R> | PromiseLike<RequestContext<R>>
}

export interface SessionOptions<Request, Session> {
  /** What `createSessions` returned. */
  readonly sessions: (request: Request) => Session | PromiseLike<Session>
  /** Not needed: a session carries its own. */
  readonly rls?: AnyRls
}

export type AdapterOptions<R extends AnyRls, Request, Session> =
  | (AmbientOptions<R, Request> & { readonly sessions?: never })
  | (SessionOptions<Request, Session> & { readonly getContext?: never })

/** The property that a request gains once an adapter's `Register` names the database. */
export type RegisteredDb<Register> = Register extends { database: infer DB } ? { db: Kysely<DB> } : object

export type RegisteredSession<Register> = Register extends { database: infer DB } ? Kysely<DB> : object
