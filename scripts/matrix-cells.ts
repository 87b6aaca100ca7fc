import { oldestPeer } from './checkout.js'
import { POSTGRES } from './postgres-binaries.js'

/** 20 is the first version that `engines` allows. The others are their line's latest. */
export const NODE: Readonly<Record<string, string>> = { 20: '20.19.0', 22: '22', 24: '24' }

/** What each set of libraries installs over the lock file. */
export const LIBRARIES: Readonly<Record<string, readonly string[]>> = {
  oldest: [
    ...['kysely', 'pg', 'pg-cursor', 'express', 'fastify', 'hono'].map(oldestPeer),
    // The last majors that work with those.
    '@fastify/multipart@8',
    '@hono/node-server@1',
  ],
  '0.28': [],
  '0.29': ['kysely@0.29'],
}

export interface Cell {
  readonly postgres: string
  readonly libraries: string
  readonly node: string
}

const CORNERS: Readonly<Record<string, string>> = { oldest: '14/oldest/20', newest: '18/0.29/24' }

/** Every value at least once. */
const DEFAULT_CELLS = ['oldest', '15/0.28/22', '16/0.29/22', '17/0.28/24', 'newest']

export const nameOf = ({ postgres, libraries, node }: Cell): string => `${postgres}/${libraries}/${node}`

const VALID_CELLS: readonly Cell[] = Object.keys(POSTGRES)
  .flatMap((postgres) =>
    Object.keys(LIBRARIES).flatMap((libraries) =>
      Object.keys(NODE).map((node) => ({ postgres, libraries, node })),
    ),
  )
  // Kysely 0.29 needs Node 22.
  .filter(({ libraries, node }) => !(libraries === '0.29' && node === '20'))

export function selectCells(names: readonly string[]): Cell[] {
  const cells = (names.length > 0 ? names : DEFAULT_CELLS).flatMap((name) => {
    const found = VALID_CELLS.filter((cell) => name === 'all' || nameOf(cell) === (CORNERS[name] ?? name))
    if (found.length > 0) return found
    throw new Error(
      `There is no cell "${name}". Give oldest, newest, all, or one of:\n${VALID_CELLS.map(nameOf).join(' ')}`,
    )
  })
  return [...new Set(cells)]
}
