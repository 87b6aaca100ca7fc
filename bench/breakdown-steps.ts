import type pg from 'pg'
import { bare, scoped, unprotected, withNamedStatements } from './kysely-contenders.js'
import { createRegistry } from './schema.js'
import type { Contender } from './workloads.js'

/** A session can hold only one tenant, so every step serves this one. */
export const TENANT = 7

interface Step {
  readonly login: pg.PoolConfig
  create(pool: pg.Pool): Contender
}

const UNPROTECTED = { user: 'unprotected' }
const WEB = { user: 'web' }
const IN_SESSION = { ...WEB, options: `-c role=app_user -c rls.org_id=${TENANT} -c rls.user_id=${TENANT}` }

function inRun(contender: Contender): Contender {
  const rls = createRegistry()
  return (tenant, atomic, work) =>
    rls.run({ orgId: tenant, userId: tenant }, () => contender(tenant, atomic, work))
}

/** From unprotected Kysely to kysely-rls, one cost at a time, without and with prepared statements. */
export const STEPS = {
  Unprotected: { login: UNPROTECTED, create: unprotected },
  '+ rls.run': { login: UNPROTECTED, create: (pool) => inRun(unprotected(pool)) },
  '+ the policy': { login: IN_SESSION, create: (pool) => inRun(unprotected(pool, bare)) },
  '+ the scope': { login: WEB, create: (pool) => scoped({ pool }) },
  'Unprotected, prepared': { login: UNPROTECTED, create: (pool) => unprotected(withNamedStatements(pool)) },
  '+ rls.run and the policy': {
    login: IN_SESSION,
    create: (pool) => inRun(unprotected(withNamedStatements(pool), bare)),
  },
  '+ the scope and the sentinel': { login: WEB, create: (pool) => scoped({ pool, prepare: true }) },
} satisfies Record<string, Step>
