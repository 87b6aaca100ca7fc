import { expect } from 'chai'
import { rejection } from '../support/rejection.js'
import { PG_STACKS } from './faults/stacks.js'
import { Violation } from './fuzz/books.js'
import { BROKEN_DIALECTS } from './fuzz/broken-dialects.js'
import { runFuzz } from './fuzz/run-fuzz.js'

// FUZZ_OPERATIONS is the total, shared out among the dialects. The seed fixes what each operation does;
// how the operations interleave is up to the server.
const { FUZZ_OPERATIONS, FUZZ_SEED: seed = '1' } = process.env
const total = Number(FUZZ_OPERATIONS ?? 3000)
const number = (value: number) => value.toLocaleString('en-US')

describe('many tenants on a small pool, at random', () => {
  before(() => {
    expect(
      Number.isSafeInteger(total) && total >= 3000,
      'FUZZ_OPERATIONS is a whole number from 3000',
    ).to.equal(true)
  })

  for (const stack of PG_STACKS) {
    it(`get their own rows, lose no write and leave the pool whole (${stack})`, async function () {
      if (FUZZ_OPERATIONS) this.timeout(0)
      const operations = Math.ceil(total / PG_STACKS.length)
      const began = Date.now()
      let reported = began
      const onProgress = (done: number) => {
        if (Date.now() - reported < 10_000) return
        reported = Date.now()
        console.log(`      ${stack}: ${number(done)} of ${number(operations)} operations`)
      }

      const counts = await runFuzz({ stack, seed, operations, onProgress })

      const tally = Object.keys(counts)
        .sort()
        .map((what) => `${number(counts[what])} ${what}`)
      const seconds = Math.round((Date.now() - began) / 1000)
      console.log(
        `      ${stack}, seed ${seed}: ${number(operations)} operations in ${seconds} s: ${tally.join(', ')}`,
      )
      expect(counts).to.include.keys('transactions', 'savepoints', 'bypasses', 'streams', 'errors')
      expect(counts).to.include.keys('killed backends', 'cut sockets', 'client timeouts')
      expect(counts).to.include.keys('wrapper changes', 'schema changes', 'role changes', 'changed settings')
      // A dialect that failed everything would leak nothing.
      expect(counts['victims of faults'] ?? 0).to.be.below(operations / 5)
    })
  }

  for (const [fault, { finding, sabotage }] of Object.entries(BROKEN_DIALECTS)) {
    it(`expose a dialect that ${fault}`, async () => {
      const stuckAfter = finding.test('the pool is not whole') ? 1000 : undefined
      const error = await rejection(
        runFuzz({ stack: 'pg', seed: '1', operations: 200, sabotage, stuckAfter }),
      )
      expect(error).to.be.instanceOf(Violation)
      expect(error.message).to.match(finding)
    })
  }
})
