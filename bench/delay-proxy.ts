// Holds back each answer of the server for a millisecond, and tells its parent the port.
import { type AddressInfo, connect, createServer } from 'node:net'

const proxy = createServer({ noDelay: true }, (client) => {
  const server = connect({ host: '127.0.0.1', port: Number(process.argv[2]), noDelay: true })
  client.on('error', () => server.destroy()).pipe(server)
  server.on('error', () => client.destroy()).on('data', (data) => setTimeout(() => client.write(data), 1))
})
proxy.listen(0, '127.0.0.1', () => process.send?.((proxy.address() as AddressInfo).port))
process.on('disconnect', () => process.exit())
