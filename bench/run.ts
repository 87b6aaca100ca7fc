import { writeFileSync } from 'node:fs'
import { cpus } from 'node:os'
import { parseArgs } from 'node:util'
import { startEmbeddedServer } from '../scripts/embedded-server.js'
import { BREAKDOWN_CASES, raceBreakdown } from './breakdown.js'
import { loadDataset } from './dataset.js'
import { EQUAL_CASES, raceEqualTenants } from './equal-tenants.js'
import { countPages, FORM_CASES, raceForms } from './forms.js'
import { raceSkewedTenants, SKEWED_CASES } from './skewed-tenants.js'

const { values: options } = parseArgs({
  options: {
    rounds: { type: 'string', default: '15' },
    // A case runs if its label holds one of these.
    only: { type: 'string', multiple: true, default: [''] },
    chart: { type: 'string' },
    // Counts the pages that the cases of memberships and child tables read, and times nothing.
    pages: { type: 'boolean' },
  },
})

function refuse(message: string): never {
  console.error(message)
  process.exit(2)
}

const rounds = Number(options.rounds)
if (!Number.isInteger(rounds) || rounds < 1) refuse('--rounds takes a whole number from 1.')
const offered = [
  ...(options.pages ? [] : [...EQUAL_CASES, ...SKEWED_CASES, ...BREAKDOWN_CASES]),
  ...FORM_CASES,
]
const labels = offered.map(({ label }) => label)
const unknown = options.only.find((part) => !labels.some((label) => label.includes(part)))
if (unknown !== undefined) refuse(`--only "${unknown}" is in none of these:\n${labels.join('\n')}`)
const chosen = ({ label }: { label: string }): boolean =>
  labels.includes(label) && options.only.some((part) => label.includes(part))
const [equal, skewed] = [EQUAL_CASES.filter(chosen), SKEWED_CASES.filter(chosen)]
const [breakdown, forms] = [BREAKDOWN_CASES.filter(chosen), FORM_CASES.filter(chosen)]
if (
  options.chart &&
  !equal.some(({ workload, concurrency }) => workload === 'point read' && concurrency === 1)
)
  refuse('--chart draws the point read of one client, which --only leaves out.')

console.error('Loading the rows')
const server = await startEmbeddedServer({
  settings: { shared_buffers: '1GB', max_connections: '150', max_wal_size: '4GB', autovacuum: 'off' },
})
await loadDataset(server.url, {
  equal: equal.length + breakdown.length > 0,
  skewed: [...new Set(skewed.map(({ type }) => type))],
  sizes: [...new Set(forms.map(({ size }) => size))],
})

console.log(`Node ${process.version}, PostgreSQL ${server.version}, ${cpus().length} × ${cpus()[0]?.model}`)
if (equal.length > 0) {
  const chart = await raceEqualTenants(equal, server.port, rounds)
  if (options.chart) writeFileSync(options.chart, chart)
}
if (skewed.length > 0) await raceSkewedTenants(skewed, server.port, rounds)
if (breakdown.length > 0) await raceBreakdown(breakdown, server.port, rounds)
await (options.pages ? countPages(forms, server.port) : raceForms(forms, server.port, rounds))
await server.stop()
