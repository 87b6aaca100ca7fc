import type { ScratchDatabase } from '../../support/scratch-database.js'

/** What the fuzzer exists to find. Any other error is one of the faults that it causes. */
export class Violation extends Error {}

/** `doubtful` is for a write whose answer was lost. Writes of one group stand or fall together. */
type Fate = 'stored' | 'absent' | 'doubtful'

/** What each caller was told of its writes, to be held against the table. */
export class Books {
  checked = 0
  #amounts = new Map<string, number>()
  #groups: { ids: string[]; fate: Fate }[] = []

  /** The value that a write sends, whatever becomes of the write. */
  sends(id: string, amount: number) {
    this.#amounts.set(id, amount)
  }

  record(ids: string[], fate: Fate) {
    if (ids.length > 0) this.#groups.push({ ids, fate })
  }

  /** For a moment when nothing is under way. It clears the writes away, so that a long run keeps its pace. */
  async audit(database: Pick<ScratchDatabase, 'admin'>) {
    // The lock waits for any write that outlived its caller.
    const rows = await database.admin(
      "lock entries; delete from entries where id like 'w:%' returning id, tenant, amount::text",
    )
    for (const { id, amount } of rows) {
      const sent = this.#amounts.get(id)
      if (sent !== undefined && Number(amount) !== sent)
        throw new Violation(`${id} was sent as ${sent} and stored as ${amount}`)
    }
    this.#amounts.clear()
    const found = new Set(rows.map(({ id }) => id))
    for (const { ids, fate } of this.#groups.splice(0)) {
      const present = ids.filter((id) => found.has(id))
      if (fate === 'stored' && present.length < ids.length)
        throw new Violation(`an acknowledged write is not in the table: ${ids}`)
      if (fate === 'absent' && present.length > 0)
        throw new Violation(`a refused or undone write is in the table: ${present}`)
      if (present.length > 0 && present.length < ids.length)
        throw new Violation(`only part of a transaction is in the table: ${ids}`)
      this.checked += ids.length
    }
  }
}
