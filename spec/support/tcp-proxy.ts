import { type AddressInfo, connect, createServer, type Socket } from 'node:net'

export type TcpProxy = Awaited<ReturnType<typeof tcpProxy>>

/** Stands between a client and the server at `target`, to count, record, delay and cut. */
export async function tcpProxy(target: string) {
  const { hostname, port } = new URL(target)
  const sockets = new Set<Socket>()
  let trips = 0
  let recorded: Buffer[] | undefined

  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: hostname, port: Number(port || 5432), noDelay: true })
    let answered = true
    client.on('data', (data) => {
      // A trip starts when the client speaks after the server has.
      if (answered) trips++
      answered = false
      recorded?.push(data)
      upstream.write(data)
    })
    upstream.on('data', (data) => {
      answered = true
      if (proxy.latency === 0) client.write(data)
      else setTimeout(() => client.write(data), proxy.latency)
    })
    for (const [socket, other] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(socket)
      socket.on('error', () => {})
      socket.on('close', () => {
        sockets.delete(socket)
        setTimeout(() => other.end(), proxy.latency)
      })
    }
  })
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve))
  const url = new URL(target)
  url.host = `127.0.0.1:${(server.address() as AddressInfo).port}`

  const proxy = {
    url: url.href,
    /** Milliseconds by which each answer is held back. */
    latency: 0,
    /** The round trips that `work` takes, and the bytes that it sends. */
    async measure(work: () => Promise<unknown>) {
      const before = trips
      const chunks: Buffer[] = []
      recorded = chunks
      await work().finally(() => {
        recorded = undefined
      })
      return { trips: trips - before, sent: Buffer.concat(chunks).toString('latin1') }
    },
    /** Cuts every open connection. */
    cut() {
      for (const socket of sockets) socket.destroy()
    },
    async close() {
      proxy.cut()
      await new Promise((resolve) => server.close(resolve))
    },
  }
  return proxy
}
