import { writeFileSync } from 'node:fs'
import { cpus } from 'node:os'
import { parseArgs } from 'node:util'
import { startEmbeddedServer } from '../scripts/embedded-server.js'
import { chart, type Panel } from './chart.js'
import { nextMessage, startChild } from './child.js'
import { CONTENDERS } from './contenders.js'
import { loadDataset } from './dataset.js'
import type { Slice } from './worker.js'
import { WORKLOADS, type WorkloadName } from './workloads.js'

const { values: options } = parseArgs({
  options: {
    rounds: { type: 'string', default: '15' },
    only: { type: 'string', default: '' },
    chart: { type: 'string' },
  },
})
const SLICE_MILLISECONDS = 80
const WARM_UP_MILLISECONDS = 400
const names = Object.keys(CONTENDERS)

function quantile(values: readonly number[], fraction: number): number {
  return values.toSorted((a, b) => a - b)[Math.round((values.length - 1) * fraction)] as number
}

/** Each contender's time in each round. They take turns, and another one starts each round. */
async function race(
  workers: ReturnType<typeof startChild>[],
  slice: Slice,
  rounds: number,
  label: string,
): Promise<number[][]> {
  const times: number[][] = workers.map(() => [])
  for (let round = -1; round < rounds; round++) {
    if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${label}: round ${round + 1} of ${rounds}`)
    for (let turn = 0; turn < workers.length; turn++) {
      const at = (turn + round + 1) % workers.length
      const worker = workers[at] as (typeof workers)[number]
      worker.send(round < 0 ? { ...slice, milliseconds: WARM_UP_MILLISECONDS } : slice)
      const time = await nextMessage<number>(worker)
      if (round >= 0) times[at]?.push(time)
    }
  }
  if (process.stderr.isTTY) process.stderr.write('\r\x1b[K')
  return times
}

console.error('Loading 1,000,000 rows for 10,000 tenants')
const server = await startEmbeddedServer({
  settings: { shared_buffers: '1GB', max_connections: '150', max_wal_size: '4GB', autovacuum: 'off' },
})
await loadDataset(server.url)
const proxy = startChild('delay-proxy', [`${server.port}`])
const networks = { loopback: server.port, '1 ms': await nextMessage<number>(proxy) }

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}\n`)
console.log(
  `| Work | Network | Clients | ${names.join(' | ')} |\n|---|---|--:|${'--:|'.repeat(names.length)}`,
)
const panels: Panel[] = []
const spreads: string[] = []
for (const [network, port] of Object.entries(networks)) {
  const workers = names.map((name) => startChild('worker', [name, `${port}`]))
  await Promise.all(workers.map(nextMessage))
  // Eight clients go first, which warms every connection and the JIT, also behind the slow network.
  for (const concurrency of [8, 1]) {
    for (const workload of Object.keys(WORKLOADS) as WorkloadName[]) {
      const label = `${workload} | ${network} | ${concurrency}`
      if (!label.includes(options.only)) continue
      const rounds = Number(options.rounds) * (workload === 'point read' ? 3 : 1)
      const times = await race(
        workers,
        { workload, concurrency, milliseconds: SLICE_MILLISECONDS },
        rounds,
        label,
      )
      const [baseline = []] = times
      const ratios = times.map((own) => own.map((time, round) => time / (baseline[round] as number)))
      const medians = ratios.map((own) => quantile(own, 0.5))
      const cells = medians.slice(1).map((ratio) => ratio.toFixed(2))
      console.log(`| ${label} | ${quantile(baseline, 0.5).toFixed(0)} µs | ${cells.join(' | ')} |`)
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
  }
  for (const worker of workers) worker.disconnect()
}
console.log(spreads.join('\n'))
if (options.chart) writeFileSync(options.chart, chart(panels))
proxy.disconnect()
await server.stop()
