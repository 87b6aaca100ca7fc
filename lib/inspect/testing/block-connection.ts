import type { CompiledQuery, DatabaseConnection, QueryResult } from 'kysely'
import { RlsError } from '../../base/rls-error.js'
import { sqlState } from '../../base/sql-state.js'
import { endsTransaction, statementKinds } from '../../dialect/statement-kind.js'
import { LOGIN } from '../../sandbox/caller.js'
import type { Sandbox } from '../../sandbox/sandbox.js'
import type { TestBlock } from './test-block.js'

/** A connection whose transactions are savepoints in a block, so that no COMMIT reaches the server. */
export class BlockConnection implements DatabaseConnection {
  readonly #block: TestBlock
  #inTransaction = false
  readonly handBack: () => void

  constructor(block: TestBlock, handBack: () => void) {
    this.#block = block
    this.handBack = handBack
  }

  executeQuery<R>({ sql, parameters }: CompiledQuery): Promise<QueryResult<R>> {
    return this.#block.run(async (sandbox) => {
      const [kind, ...more] = statementKinds(sql)
      // With the code that a server gives, RlsDialect learns to send one statement at a time.
      if (more.length > 0)
        throw Object.assign(new Error('A test block takes one statement at a time'), { code: '42601' })
      if (kind === 'chain') {
        throw new RlsError(
          'RLS_UNSUPPORTED',
          'A test block cannot chain transactions: end one, then begin the next.',
        )
      }
      if (kind === 'begin') await this.#begin(sandbox)
      else if (endsTransaction(kind)) await this.#end(sandbox, kind === 'rollback')
      else return await sandbox.execute<R>(sql, parameters)
      return { rows: [] }
    })
  }

  async *streamQuery<R>(query: CompiledQuery): AsyncIterableIterator<QueryResult<R>> {
    yield await this.executeQuery<R>(query)
  }

  async #begin(sandbox: Sandbox): Promise<void> {
    if (!this.#inTransaction) await sandbox.execute('savepoint rls_transaction')
    this.#inTransaction = true
  }

  async #end(sandbox: Sandbox, undo: boolean): Promise<void> {
    if (!this.#inTransaction) return
    if (undo) await sandbox.execute('rollback to savepoint rls_transaction')
    try {
      await sandbox.execute('release savepoint rls_transaction')
    } catch (error) {
      // PostgreSQL answers the COMMIT of a failed transaction by rolling it back.
      if (undo || sqlState(error) !== '25P02') throw error
      return await this.#end(sandbox, true)
    }
    this.#inTransaction = false
    // Local settings outlive a released savepoint.
    if (!undo) await sandbox.become(LOGIN)
  }
}
