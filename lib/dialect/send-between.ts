import type { CompiledQuery, QueryResult } from 'kysely'
import type { CallOptions, Link } from './link.js'

type Send = <R>(
  link: Link,
  query: CompiledQuery,
  before: readonly string[],
  after: readonly string[],
  options?: CallOptions,
) => Promise<QueryResult<R>>

const stepByStep: Send = async <R>(...[link, query, before, after, options]: Parameters<Send>) => {
  if (before.length > 0) await link.script(before)
  options?.signal?.throwIfAborted()
  const result = await link.connection.executeQuery<R>(query, options)
  if (after.length > 0) await link.script(after)
  return result
}

/** Runs a statement between statements of our own, in one round trip where the link can. */
export const sendBetween: Send = (link, query, before, after, options) =>
  link.send ? link.send(query, { before, after }, options) : stepByStep(link, query, before, after, options)
