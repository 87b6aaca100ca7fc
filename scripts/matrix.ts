// Runs the specs on other versions of PostgreSQL, the peers and Node, each in a copy of the checkout.
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Command, InvalidArgumentError } from 'commander'
import { copyCheckout, manifest, ROOT, temporaryFolder } from './checkout.js'
import { type Cell, LIBRARIES, NODE, nameOf, selectCells } from './matrix-cells.js'
import { findPostgres } from './postgres-binaries.js'
import { runCommand, tryCommand } from './run-command.js'

const LOGS = join(ROOT, '.scratch/matrix')

function positiveInteger(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It must be a positive integer.')
  return Number(text)
}

const command: Command = new Command('npm run test:matrix --')
  .argument(
    '[cells...]',
    'oldest, newest, all, or PostgreSQL/libraries/Node such as 16/0.29/22 (default: five that cover every value)',
  )
  .option('--spec <paths...>', 'run only these files or folders', ['spec'])
  .option('--jobs <count>', 'cells to run at once', positiveInteger, 1)
  .option('--list', 'print the cells, and run nothing')
  .parse()
const { spec, jobs, list } = command.opts<{ spec: string[]; jobs: number; list?: boolean }>()

/** Installs a cell under `top`, and gives what runs commands in it. */
async function install(
  cell: Cell,
  top: string,
  sources: string,
): Promise<{ cwd: string; env: NodeJS.ProcessEnv }> {
  const tools = join(top, 'tools')
  const dependencies = { node: NODE[cell.node] }
  mkdirSync(tools)
  const allowScripts = { node: true }
  writeFileSync(join(tools, 'package.json'), JSON.stringify({ dependencies, allowScripts }))
  await runCommand('npm install --prefer-offline', { cwd: tools })

  const cwd = join(top, 'checkout')
  cpSync(sources, cwd, { recursive: true })
  // With hard links to what is installed here, npm unpacks only what differs. Without them it unpacks everything.
  await tryCommand(
    'cp -al "$FROM/." node_modules || rm -rf node_modules; rm -f node_modules/.package-lock.json',
    { cwd, env: { FROM: join(ROOT, 'node_modules') } },
  )
  // Tools such as kysely-ctl name narrower peers than the versions under test.
  const flags = '--no-save --include=dev --ignore-scripts --force --prefer-offline'
  await runCommand(`npm install ${flags} ${LIBRARIES[cell.libraries]?.join(' ')}`, { cwd })

  const env = {
    PATH: `${join(tools, 'node_modules/node/bin')}:${process.env.PATH}`,
    POSTGRES_VERSION: cell.postgres,
    POSTGRES_BIN: undefined,
    TEST_DATABASE_URL: undefined,
  }
  return { cwd, env }
}

/** What is really installed, which is what may be claimed. */
async function versionsIn(options: { cwd: string; env: NodeJS.ProcessEnv }): Promise<string> {
  const versionAt = (path: string): string =>
    JSON.parse(readFileSync(join(path, 'package.json'), 'utf8')).version
  const peers = Object.keys(manifest.peerDependencies).map(
    (name) => `${name} ${versionAt(join(options.cwd, 'node_modules', name))}`,
  )
  const { version, source } = findPostgres({ ...process.env, ...options.env })
  const node = (await runCommand('node -p process.versions.node', options)).trim()
  return [`PostgreSQL ${version} (${source})`, `Node ${node}`, ...peers].join(', ')
}

const totals = { passed: 0, failed: 0, skipped: 0 }
const summaries: string[] = []

async function runCell(cell: Cell, sources: string): Promise<void> {
  const name = nameOf(cell)
  const log = join(LOGS, `${name.replaceAll('/', '-')}.log`)
  const top = temporaryFolder('matrix')
  const started = Date.now()
  let versions = 'not installed'
  let result: { exitCode: number | null; output: string }
  console.log(`Running ${name}, with its output in ${log}`)
  try {
    const options = await install(cell, top.path, sources)
    versions = await versionsIn(options)
    const paths = spec.map((path) => `'${path.replaceAll("'", "'\\''")}'`).join(' ')
    const onOutput = (output: string): void => writeFileSync(log, `${versions}\n${output}`)
    result = await tryCommand(`node scripts/test.js ${paths}`, { ...options, onOutput })
  } catch (error) {
    result = { exitCode: 1, output: String(error) }
  }
  await top.remove()
  writeFileSync(log, `${versions}\n${result.output}`)

  const line = [...result.output.matchAll(/^(\d+) passed, (\d+) failed(?:, (\d+) skipped)?$/gm)].at(-1)
  const [passed = 0, counted = 0, skipped = 0] = line?.slice(1).map((count) => Number(count ?? 0)) ?? []
  // A run that crashed counts as a failure, whatever it printed.
  const failed = counted || Number(result.exitCode !== 0 || !line)
  totals.passed += passed
  totals.failed += failed
  totals.skipped += skipped
  if (failed > 0) {
    const failures = result.output.slice(Math.max(0, result.output.search(/^ {2}\d+ failing$/m)), line?.index)
    console.log(`${name} failed:\n${failures}`)
  }
  const seconds = Math.round((Date.now() - started) / 1000)
  summaries.push(
    `${name}: ${passed} passed, ${failed} failed, ${skipped} skipped in ${seconds} s\n  ${versions}`,
  )
}

let cells: Cell[]
try {
  cells = selectCells(command.args)
} catch (error) {
  command.error((error as Error).message, { exitCode: 2 })
}

if (list) {
  console.log(cells.map(nameOf).join('\n'))
} else {
  // One copy for all cells, so that an edit during the run reaches none of them.
  const sources = temporaryFolder('matrix').path
  copyCheckout(sources)
  mkdirSync(LOGS, { recursive: true })
  const waiting = cells.values()
  const work = async (): Promise<void> => {
    for (const cell of waiting) await runCell(cell, sources)
  }
  await Promise.all(Array.from({ length: jobs }, work))
  console.log(`\n${summaries.sort().join('\n')}\n`)
  console.log(
    `${totals.passed} passed, ${totals.failed} failed${totals.skipped ? `, ${totals.skipped} skipped` : ''}`,
  )
  process.exitCode = totals.failed > 0 ? 1 : 0
}
