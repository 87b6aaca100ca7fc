import { nextMessage, startChild, stopChildren } from './child.js'
import { quantile, race, ratiosOf, SLICE_MILLISECONDS } from './race.js'
import { KEY_TYPES, type KeyType, SKEWED_ROWS } from './skewed-data.js'
import { SKEWED_CONTENDERS, SKEWED_WORKLOADS } from './skewed-workloads.js'

export interface SkewedCase {
  readonly label: string
  readonly workload: string
  readonly type: KeyType
}

export const SKEWED_CASES: readonly SkewedCase[] = KEY_TYPES.flatMap((type) =>
  Object.keys(SKEWED_WORKLOADS).map((workload) => ({ label: `${workload} | ${type}`, workload, type })),
)

/** Prints the table for the tenant that holds 40% of the rows, and what a policy adds to each row of a scan. */
export async function raceSkewedTenants(
  cases: readonly SkewedCase[],
  port: number,
  rounds: number,
): Promise<void> {
  const columns = '--:|'.repeat(SKEWED_CONTENDERS.length)
  console.log(`\n| Work | Tenant column | ${SKEWED_CONTENDERS.join(' | ')} |\n|---|---|${columns}`)
  const perRow: string[] = []
  for (const type of new Set(cases.map((each) => each.type))) {
    const workers = SKEWED_CONTENDERS.map((name) => startChild('skewed-worker', [name, type, `${port}`]))
    await Promise.all(workers.map(nextMessage))
    for (const { label, workload } of cases.filter((each) => each.type === type)) {
      const times = await race(
        workers,
        { workload, concurrency: 1, milliseconds: SLICE_MILLISECONDS },
        rounds,
        label,
      )
      const medians = times.map((own) => quantile(own, 0.5))
      const [, ...cells] = ratiosOf(times).map((own) => quantile(own, 0.5).toFixed(2))
      console.log(`| ${label} | ${medians[0]?.toFixed(0)} µs | ${cells.join(' | ')} |`)
      if (workload !== 'full scan') continue
      const nanoseconds = medians.map((time) => `${((time * 1000) / SKEWED_ROWS).toFixed(0)} ns`)
      perRow.push(`| each row of the ${label} | ${nanoseconds.join(' | ')} |`)
    }
    await stopChildren(workers)
  }
  for (const line of perRow) console.log(line)
}
