import { PostgresDialect } from 'kysely'
import type pg from 'pg'
import { drizzleTransaction } from './drizzle-contender.js'
import { handWritten, scoped, unprotected, withNamedStatements } from './kysely-contenders.js'
import type { Contender } from './workloads.js'

/** The first is the baseline. */
export const CONTENDERS = {
  Unprotected: { login: 'unprotected', create: unprotected },
  'Unprotected, prepared': { login: 'unprotected', create: (pool) => unprotected(withNamedStatements(pool)) },
  'kysely-rls': { login: 'web', create: (pool) => scoped({ pool }) },
  'kysely-rls, prepare': { login: 'web', create: (pool) => scoped({ pool, prepare: true }) },
  'kysely-rls, wrapped': {
    login: 'web',
    create: (pool) => scoped({ dialect: new PostgresDialect({ pool }) }),
  },
  'Kysely transaction': { login: 'web', create: handWritten },
  'Drizzle transaction': { login: 'web', create: drizzleTransaction },
} satisfies Record<string, { login: string; create(pool: pg.Pool): Contender }>

export type ContenderName = keyof typeof CONTENDERS
