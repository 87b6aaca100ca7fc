import { once } from 'node:events'
import http from 'node:http'
import type { AddressInfo } from 'node:net'
import { text } from 'node:stream/consumers'
import { setTimeout } from 'node:timers/promises'

export interface SendOptions {
  account?: string | number
  agent?: http.Agent
  headers?: Record<string, string>
  /** Sent one at a time, so that they arrive as events of the socket and not along with the headers. */
  parts?: string[]
}

export type Site = Awaited<ReturnType<typeof listen>>

/** Serves on a free loopback port, and gives a client for it. */
export async function listen(server: http.Server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address() as AddressInfo

  const open = (path: string, { account, agent, headers, parts }: SendOptions = {}) =>
    http.request({
      host: '127.0.0.1',
      port,
      path,
      agent: agent ?? false,
      method: parts ? 'POST' : 'GET',
      headers: { ...(account !== undefined && { 'x-account': account }), ...headers },
    })

  async function send(path: string, options: SendOptions = {}) {
    const request = open(path, options)
    const answered = once(request, 'response')
    request.flushHeaders()
    for (const part of options.parts ?? []) {
      await setTimeout(10)
      request.write(part)
    }
    request.end()
    const [response] = await answered
    const body = await text(response)
    const json = /json/.test(response.headers['content-type']) ? JSON.parse(body) : undefined
    return {
      status: response.statusCode,
      headers: response.headers,
      body,
      json,
      reused: request.reusedSocket,
    }
  }

  const close = async () => {
    const closed = once(server.close(), 'close')
    server.closeAllConnections()
    await closed
  }
  return { port, open, send, close }
}

export const JSON_BODY = { headers: { 'content-type': 'application/json' }, parts: ['{"title":', '"new"}'] }

export const MULTIPART_BODY = {
  headers: { 'content-type': 'multipart/form-data; boundary=cut' },
  parts: [
    '--cut\r\nContent-Disposition: form-data; name="file"; filename="a.txt"\r\n\r\n',
    'new',
    '\r\n--cut--\r\n',
  ],
}

/** Waits for something that has no event. Mocha's timeout ends the wait. */
export async function until(condition: () => unknown) {
  while (!condition()) await setTimeout(5, undefined, { ref: false })
}
