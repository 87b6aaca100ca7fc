import { type AddressInfo, connect, createServer } from 'node:net'
import { expect } from 'chai'
import { PG } from '../drivers.js'
import { ids, notesOn, ONE } from '../notes.js'

const READY = Buffer.from('Z\0\0\0\x05I', 'latin1')

describe('a backend that is killed as it greets the client', () => {
  it('does not end the process, and the pool goes on', async () => {
    const fixture = await PG.open()
    const url = new URL(fixture.database.url)
    const target = { host: url.hostname, port: Number(url.port || 5432) }
    let killed = 0
    // The first connection's greeting and its last words reach the client in one packet.
    const proxy = createServer((client) => {
      const server = connect(target).on('error', () => {})
      client.on('error', () => {}).pipe(server)
      if (killed > 0) return void server.pipe(client)
      const held: Buffer[] = []
      server.on('close', () => client.end(Buffer.concat(held)))
      server.on('data', async (data) => {
        if (held.length === 0 && !data.includes(READY)) return void client.write(data)
        if (held.push(data) > 1) return
        killed++
        await fixture.admin(
          "select pg_terminate_backend(pid) from pg_stat_activity where application_name = 'doomed'",
        )
      })
    })
    await new Promise<void>((resolve) => proxy.listen(0, '127.0.0.1', resolve))
    url.host = `127.0.0.1:${(proxy.address() as AddressInfo).port}`

    try {
      const pool = fixture.database.pool({ connectionString: url.href, application_name: 'doomed', max: 1 })
      const { rls, db } = await notesOn(fixture, { pool })
      await rls.run(ONE, () => ids(db)).catch(() => {})
      expect(killed).to.equal(1)
      expect(await rls.run(ONE, () => ids(db))).to.deep.equal([1, 2])
    } finally {
      await fixture.close()
      proxy.close()
    }
  })
})
