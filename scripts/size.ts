// Prints what the packed package costs a user: its size on disk, and the time to load each entry.
import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync, statSync } from 'node:fs'
import { cpus } from 'node:os'
import { join } from 'node:path'
import { ENTRIES, packCheckout, temporaryFolder } from './checkout.js'
import { runCommand } from './run-command.js'

const RUNS = 15
const tarball = await packCheckout()
const { path: cwd } = temporaryFolder('size')
await runCommand(`npm init -y && npm install kysely@0.28 '${tarball}'`, { cwd })

const kilobytes = (bytes: number): string => `${Math.round(bytes / 1000).toLocaleString('en')} kB`

function bytesIn(folder: string): number {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .reduce((sum, entry) => sum + statSync(join(entry.parentPath, entry.name)).size, 0)
}

/** The median in new processes, after `loaded` is. */
function milliseconds(statement: string, loaded = ''): string {
  const script = `${loaded}; const start = performance.now(); ${statement}; console.log(performance.now() - start)`
  const run = (): number =>
    Number(execFileSync(process.execPath, ['--input-type=module', '-e', script], { cwd, encoding: 'utf8' }))
  const times = Array.from({ length: RUNS }, run).sort((a, b) => a - b)
  return `${times[RUNS >> 1]?.toFixed(0)} ms`
}

const print = (label: string, value: string): void =>
  console.log(`  ${label.padEnd(40)}${value.padStart(10)}`)

const { packages } = JSON.parse(readFileSync(join(cwd, 'package-lock.json'), 'utf8'))
const sizes = Object.keys(packages)
  .filter((path) => path.lastIndexOf('node_modules/') === 0 && path !== 'node_modules/kysely')
  .map((path) => ({ name: path.slice('node_modules/'.length), bytes: bytesIn(join(cwd, path)) }))
  .sort((a, b) => b.bytes - a.bytes)

console.log('Size')
print('tarball', kilobytes(statSync(tarball).size))
for (const { name, bytes } of sizes) print(name, kilobytes(bytes))
print(
  `installed, ${sizes.length} packages beside Kysely`,
  kilobytes(sizes.reduce((sum, { bytes }) => sum + bytes, 0)),
)

console.log(
  `\nImport time after Kysely's, median of ${RUNS} (Node ${process.versions.node}, ${cpus()[0]?.model})`,
)
const kysely = "await import('kysely')"
print('kysely 0.28 itself', milliseconds(kysely))
for (const { specifier } of ENTRIES.filter(({ file }) => !file.includes('/http/'))) {
  print(specifier, milliseconds(`await import('${specifier}')`, kysely))
}
const firstRun =
  "await (await import('kysely-rls')).createRls().withContext({ id: 'uuid' }).run(null, () => {})"
print('kysely-rls, up to the first run()', milliseconds(firstRun, kysely))
