import { STEPS } from './breakdown-steps.js'
import { nextMessage, startChild, stopChildren } from './child.js'
import { quantile, race, ratiosOf, SLICE_MILLISECONDS } from './race.js'
import type { WorkloadName } from './workloads.js'

export interface BreakdownCase {
  readonly label: string
  readonly workload: WorkloadName
}

export const BREAKDOWN_CASES: readonly BreakdownCase[] = (['point read', 'five statements'] as const).map(
  (workload) => ({ label: `breakdown of ${workload}`, workload }),
)

/** Each step's microseconds, from its ratio to the first within each round, which evens out a busy machine. */
function microseconds(times: readonly number[][]): string[] {
  const baseline = quantile(times[0] ?? [], 0.5)
  return ratiosOf(times).map((own) => (quantile(own, 0.5) * baseline).toFixed(0))
}

/** Prints where the time over unprotected Kysely goes. */
export async function raceBreakdown(
  cases: readonly BreakdownCase[],
  serverPort: number,
  rounds: number,
): Promise<void> {
  const names = Object.keys(STEPS)
  const workers = names.map((name) => startChild('breakdown-worker', [name, `${serverPort}`]))
  await Promise.all(workers.map(nextMessage))
  console.log(`\n| Work | µs | ${names.join(' | ')} |\n|---|---|${'--:|'.repeat(names.length)}`)
  for (const { label, workload } of cases) {
    for (const cpu of [false, true]) {
      const slice = { workload, concurrency: 1, milliseconds: SLICE_MILLISECONDS, cpu }
      const times = await race(workers, slice, rounds * 3, label)
      console.log(
        `| ${workload} | ${cpu ? "the client's CPU" : 'in all'} | ${microseconds(times).join(' | ')} |`,
      )
    }
  }
  await stopChildren(workers)
}
