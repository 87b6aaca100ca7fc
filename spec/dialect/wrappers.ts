import { setTimeout as sleep } from 'node:timers/promises'

/** Stands in for `client.query`. `send` is pg's own. */
export type Wrapper = (send: (...args: any[]) => any, query: any, values?: unknown[]) => unknown

const textOf = (query) => query.text ?? query
const asObject = (query, values) => (typeof query === 'string' ? { text: query, values } : { ...query })

/** What tracers, loggers and retry helpers do to a query on its way to pg. */
export const WRAPPERS: Record<string, Wrapper> = {
  'copies the query': (send, query, values) => send(asObject(query, values)),
  'adds a comment to a copy': (send, query, values) =>
    send({ ...asObject(query, values), text: `${textOf(query)} /*traceparent='${Math.random()}'*/` }),
  'sends it later': (send, query, values) => sleep(1).then(() => send(query, values)),
  'sends a statement of its own first': (send, query, values) =>
    send('show application_name')
      .catch(() => {})
      .then(() => send(query, values)),
}

/** Has `wrapper` decide on each query of the client but its cursors, for as long as it gives one. */
export function wrap(client, wrapper: () => Wrapper | undefined) {
  const send = client.query.bind(client)
  client.query = (query, ...rest) => {
    const current = query.read ? undefined : wrapper()
    return current ? current(send, query, rest[0]) : send(query, ...rest)
  }
}
