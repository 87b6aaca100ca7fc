import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { tempFolder } from './migrate.js'

/**
 * The environment for a third party's tool. It inherits no setting that could point the tool at a server,
 * and its Node processes can reach only 127.0.0.1, on `ports` if they are given.
 */
export function watchedNetwork(ports?: readonly (string | number)[]) {
  const home = tempFolder()
  const log = join(home, 'network.log')
  writeFileSync(log, '')
  return {
    env: {
      PATH: process.env.PATH,
      HOME: home,
      NO_COLOR: '1',
      NODE_OPTIONS: `--require ${JSON.stringify(fileURLToPath(new URL('watch-network.cjs', import.meta.url)))}`,
      NETWORK_LOG: log,
      NETWORK_PORTS: ports?.join(','),
    },
    /** Each address that was tried so far, whether or not it was refused. */
    addresses: () => [...new Set(readFileSync(log, 'utf8').split('\n').filter(Boolean))],
  }
}
