import { chart, type Panel } from './chart.js'
import { nextMessage, startChild, stopChildren } from './child.js'
import { CONTENDERS } from './contenders.js'
import { quantile, race, ratiosOf, SLICE_MILLISECONDS } from './race.js'
import { WORKLOADS } from './workloads.js'

export interface EqualCase {
  readonly label: string
  readonly workload: string
  readonly network: 'loopback' | '1 ms'
  readonly concurrency: number
}

// Eight clients go first, which warms every connection and the JIT, also behind the slow network.
export const EQUAL_CASES: readonly EqualCase[] = (['loopback', '1 ms'] as const).flatMap((network) =>
  [8, 1].flatMap((concurrency) =>
    Object.keys(WORKLOADS).map((workload) => ({
      label: `${workload} | ${network} | ${concurrency}`,
      workload,
      network,
      concurrency,
    })),
  ),
)

/** Prints the table for 10,000 tenants of one size, and gives the chart of its point reads. */
export async function raceEqualTenants(
  cases: readonly EqualCase[],
  serverPort: number,
  rounds: number,
): Promise<string> {
  const names = Object.keys(CONTENDERS)
  const proxy = startChild('delay-proxy', [`${serverPort}`])
  const ports = { loopback: serverPort, '1 ms': await nextMessage<number>(proxy) }
  console.log(
    `\n| Work | Network | Clients | ${names.join(' | ')} |\n|---|---|--:|${'--:|'.repeat(names.length)}`,
  )
  const panels: Panel[] = []
  const spreads: string[] = []
  for (const network of new Set(cases.map((each) => each.network))) {
    const workers = names.map((name) => startChild('worker', [name, `${ports[network]}`]))
    await Promise.all(workers.map(nextMessage))
    for (const { label, workload, concurrency } of cases.filter((each) => each.network === network)) {
      const slice = { workload, concurrency, milliseconds: SLICE_MILLISECONDS }
      const times = await race(workers, slice, rounds * (workload === 'point read' ? 3 : 1), label)
      const ratios = ratiosOf(times)
      const medians = ratios.map((own) => quantile(own, 0.5))
      const cells = medians.slice(1).map((ratio) => ratio.toFixed(2))
      console.log(`| ${label} | ${quantile(times[0] ?? [], 0.5).toFixed(0)} µs | ${cells.join(' | ')} |`)
      if (workload !== 'point read' || concurrency !== 1) continue
      panels.push({
        title: `Point read, ${network}`,
        ratios: names.map((name, at) => [name, medians[at] as number]),
      })
      const quartiles = ratios.map(
        (own) => `${quantile(own, 0.25).toFixed(2)} to ${quantile(own, 0.75).toFixed(2)}`,
      )
      spreads.push(`| quartiles of ${label} | | ${quartiles.slice(1).join(' | ')} |`)
    }
    await stopChildren(workers)
  }
  for (const spread of spreads) console.log(spread)
  proxy.disconnect()
  return chart(panels)
}
