import { CompiledQuery, Kysely } from 'kysely'
import type { Ledger, Tables } from '../faults/ledger.js'
import type { Stack } from '../faults/stacks.js'
import type { Disturber } from './disturber.js'

type Execute = (query: CompiledQuery) => Promise<any>

/** The real dialect, with something of ours between Kysely and each connection. */
function meddling(
  { dialect }: Stack,
  meddle: (execute: Execute, connection: any) => Execute,
  release = (_connection, giveBack: () => Promise<void>) => giveBack(),
) {
  const createDriver = () => {
    const driver = dialect.createDriver()
    const [acquire, giveBack] = [driver.acquireConnection.bind(driver), driver.releaseConnection.bind(driver)]
    driver.acquireConnection = async () => {
      const connection = await acquire()
      connection.executeQuery = meddle(connection.executeQuery.bind(connection), connection)
      return connection
    }
    driver.releaseConnection = (connection) => release(connection, () => giveBack(connection))
    return driver
  }
  const broken = {
    createDriver,
    createAdapter: () => dialect.createAdapter(),
    createQueryCompiler: () => dialect.createQueryCompiler(),
    createIntrospector: (db) => dialect.createIntrospector(db),
  }
  return { dialect, db: new Kysely<Tables>({ dialect: broken }) }
}

const unseen = (connection, text: string) => connection.link.connection.executeQuery(CompiledQuery.raw(text))

/** Each has one of the faults that dialects in this field have, and the finding that it must lead to. */
export const BROKEN_DIALECTS: Record<
  string,
  { finding: RegExp; sabotage(stack: Stack, app: Ledger, disturber: Disturber): any }
> = {
  "keeps the scope of a transaction's BEGIN": {
    finding: /got a row of|got \d+ of its|42501/,
    sabotage: (stack, { rls }) =>
      meddling(stack, (execute) => {
        let first
        return (query) => {
          if (query.sql === 'begin') first = rls.current()
          return first ? rls.run(first, () => execute(query)) : execute(query)
        }
      }),
  },
  'takes the settings of a transaction to survive a statement': {
    finding: /got a row of|got \d+ of its|42501/,
    sabotage: (stack) =>
      meddling(stack, (execute, connection) => {
        let meddled = false
        return (query) => {
          const trusts = meddled
          meddled = query.sql.includes('meddle')
          return trusts ? connection.link.connection.executeQuery(query) : execute(query)
        }
      }),
  },
  'loses the scope when something wraps its client': {
    finding: /got a row of|got \d+ of its|must fail with/,
    sabotage: (stack, _app, disturber) =>
      meddling(
        stack,
        (execute, connection) => (query) =>
          disturber.wrapped && query.sql.startsWith('select * from "entries"')
            ? connection.link.connection.executeQuery(query)
            : execute(query),
      ),
  },
  "passes a parameter through a column's earlier type": {
    finding: /was sent as .* and stored as/,
    sabotage: (stack) =>
      meddling(
        stack,
        (execute) => (query) =>
          execute({ ...query, sql: query.sql.replace(/"amount"\) values \(.*\$3/, '$&::real') }),
      ),
  },
  'leaves a tenant on the session': {
    finding: /the pool is not clean/,
    sabotage: (stack) =>
      meddling(
        stack,
        (execute) => execute,
        (connection, giveBack) => unseen(connection, "set rls.tenant = '1'").then(giveBack, giveBack),
      ),
  },
  'acknowledges a transaction that it rolls back': {
    finding: /an acknowledged write is not in the table/,
    sabotage: (stack) =>
      meddling(stack, (execute) => async (query) => {
        if (query.sql !== 'commit') return execute(query)
        await execute(CompiledQuery.raw('rollback'))
        return execute(query)
      }),
  },
  'commits what should be rolled back': {
    finding: /a refused or undone write is in the table/,
    sabotage: (stack) =>
      meddling(
        stack,
        (execute) => (query) => execute(query.sql === 'rollback' ? CompiledQuery.raw('commit') : query),
      ),
  },
  'hides a failure of the hidden commit': {
    finding: /must fail with 23505/,
    sabotage: (stack) =>
      meddling(
        stack,
        (execute) => (query) =>
          execute(query).catch((error) => (error.code === '23505' ? { rows: [] } : Promise.reject(error))),
      ),
  },
  'keeps the connection of a statement that fails': {
    finding: /the pool is not whole/,
    sabotage: (stack) =>
      meddling(
        stack,
        (execute, connection) => (query) =>
          execute(query).catch((error) => {
            connection.failed = true
            throw error
          }),
        async (connection, giveBack) => (connection.failed ? undefined : giveBack()),
      ),
  },
}
