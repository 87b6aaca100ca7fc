// Loaded first in the process of a third party's tool. It writes each address that the process tries to
// reach to the file NETWORK_LOG, and refuses all but TCP on 127.0.0.1. With NETWORK_PORTS, it also refuses
// the ports that are not in that list.
const dgram = require('node:dgram')
const { appendFileSync } = require('node:fs')
const net = require('node:net')

const { NETWORK_LOG, NETWORK_PORTS } = process.env

function note(address, allowed) {
  appendFileSync(NETWORK_LOG, `${address}\n`)
  if (!allowed) throw new Error(`A spec may not reach ${address}`)
}

const { connect } = net.Socket.prototype
net.Socket.prototype.connect = function (...args) {
  // net.connect() passes its arguments in one array.
  const [first, second] = args.flat()
  const named = () => (Number.isNaN(Number(first)) ? { path: first } : { port: first, host: second })
  const { path, port, host } = typeof first === 'object' ? first : named()
  const name = typeof host === 'string' ? host : 'localhost'
  const listed = NETWORK_PORTS?.split(',').includes(`${port}`) ?? true
  note(path || `${name}:${port}`, !path && name === '127.0.0.1' && listed)
  return connect.apply(this, args)
}

dgram.Socket.prototype.send = () => note('a UDP port', false)
dgram.Socket.prototype.connect = dgram.Socket.prototype.send
