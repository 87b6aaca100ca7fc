import { AssertionError } from 'node:assert'
import type { Explanation } from '../explain/explanation.js'
import { formatExplanation } from '../explain/format-explanation.js'

const VERDICTS = { visible: 'allowed', allowed: 'allowed', hidden: 'refused', refused: 'refused' } as const

export type Expectation = keyof typeof VERDICTS

/** A broken policy refuses everybody, so it proves no isolation and meets no expectation. */
export function expectVerdict(
  explanation: Explanation,
  expected: Expectation,
  subject = `the ${explanation.command} on ${explanation.table}`,
): void {
  const broken = explanation.reason === 'error'
  if (explanation.verdict === VERDICTS[expected] && !broken) return
  const message = `Expected ${subject} to be ${expected}${broken ? ', but the statement is broken' : ''}.`
  const error = new AssertionError({
    message: `${message}\n\n${formatExplanation(explanation)}`,
    operator: 'fail',
  })
  // Not enumerable, or some runners would print it all a second time.
  throw Object.defineProperty(error, 'explanation', { value: explanation })
}
