import type { Within } from './bind-listeners.js'

/** @hono/node-server holds a text body under a symbol, and drops its fast path once `body` is read. */
function holdsText(response: Response): boolean {
  return Object.getOwnPropertySymbols(response).some((key) => {
    const held: unknown = Reflect.get(response, key)
    return key.description === 'cache' && Array.isArray(held) && typeof held[1] === 'string'
  })
}

/** A body made from text, a buffer or a file is a byte stream, and runs none of the app's code. */
function isByteStream(body: ReadableStream): boolean {
  try {
    body.getReader({ mode: 'byob' }).releaseLock()
    return true
  } catch {
    return false
  }
}

/**
 * The server reads a streamed body after the middleware has returned. This gives a response whose stream
 * is read and cancelled inside `within`, or undefined if there is no need for one.
 */
export function bindBody(response: Response, within: Within): Response | undefined {
  const body = holdsText(response) ? null : response.body
  if (!body || body.locked || isByteStream(body)) return undefined
  const reader = body.getReader()
  const bound = new ReadableStream(
    {
      async pull(controller): Promise<void> {
        const { done, value } = await within(() => reader.read())
        if (done) controller.close()
        else controller.enqueue(value)
      },
      cancel: (reason) => within(() => reader.cancel(reason)),
    },
    { highWaterMark: 0 },
  )
  const { status, statusText, headers } = response
  return new Response(bound, { status, statusText, headers })
}
