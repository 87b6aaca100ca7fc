import { type DatabaseConnection, type Driver, PostgresDialect, PostgresDriver } from 'kysely'
import { BlockConnection } from './block-connection.js'
import type { TestBlock } from './test-block.js'

const NO_POOL = { pool: undefined as never }

class BlockDriver extends PostgresDriver {
  readonly #block: TestBlock

  constructor(block: TestBlock) {
    super(NO_POOL)
    this.#block = block
  }

  override async init(): Promise<void> {}

  override async acquireConnection(): Promise<DatabaseConnection> {
    return new BlockConnection(this.#block, await this.#block.take())
  }

  override async releaseConnection(connection: DatabaseConnection): Promise<void> {
    ;(connection as BlockConnection).handBack()
  }

  // RlsDialect sends its own ROLLBACK, and calls this only once the block or its connection has ended.
  override async rollbackTransaction(): Promise<void> {}

  override async destroy(): Promise<void> {}
}

/** A dialect on a block's connection, for `RlsDialect` to wrap: code under test meets the real scoping. */
export class BlockDialect extends PostgresDialect {
  readonly #block: TestBlock

  constructor(block: TestBlock) {
    super(NO_POOL)
    this.#block = block
  }

  override createDriver(): Driver {
    return new BlockDriver(this.#block)
  }
}
