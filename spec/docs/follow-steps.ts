// The process of one page, started in the page's project. Its steps come on standard input.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { json } from 'node:stream/consumers'
import { pathToFileURL } from 'node:url'
import pg from 'pg'
import { isRls, registryOf } from '../../lib/policy/registry.js'
import type { Step } from './plan-page.js'

const url = process.env.DATABASE_URL
const registries = new Set<any>()

async function follow(step: Step) {
  if (step.kind === 'write') {
    mkdirSync(dirname(step.file), { recursive: true })
    writeFileSync(step.file, step.code)
  } else if (step.kind === 'import') {
    const exported = Object.values(await import(pathToFileURL(resolve(step.file)).href))
    for (const rls of exported.filter(isRls)) registries.add(rls)
    // A registry finds its mistakes at first use, and a block that only declares never uses it.
    for (const rls of registries) registryOf(rls).compiled()
  } else if (step.kind === 'sql') {
    const client = new pg.Client(url)
    await client.connect()
    await client.query(step.code)
    await client.end()
  } else {
    const [exitCode] = await once(spawn('sh', ['-ec', step.code], { stdio: 'inherit' }), 'exit')
    if (exitCode !== step.exitCode) throw new Error(`The exit code is ${exitCode}, not ${step.exitCode}.`)
  }
}

let exitCode = 0
for (const step of (await json(process.stdin)) as Step[]) {
  try {
    await follow(step)
  } catch (error) {
    console.error(`${step.at} failed:`, error)
    exitCode = 1
    break
  }
}
// Pages leave their pools and servers open.
process.stdout.write('', () => process.stderr.write('', () => process.exit(exitCode)))
