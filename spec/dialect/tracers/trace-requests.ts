import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, symlinkSync } from 'node:fs'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { buildSync } from 'esbuild'
import { ROOT } from '../../../scripts/checkout.js'
import { migrateTo, tempFolder } from '../../support/migrate.js'
import { scratchDatabase } from '../../support/scratch-database.js'
import { tcpProxy } from '../../support/tcp-proxy.js'
import { watchedNetwork } from '../../support/watched-network.js'
import { notesRegistry, TABLES } from './requests.js'
import type { Span } from './tracer.js'

export interface Setup {
  tracer: 'opentelemetry' | 'datadog' | 'sentry'
  options?: object
  /** Switches the tracer before each statement. This is its state when the connection is made. */
  switched?: 'on first' | 'off first'
}

let bundle: string | undefined

/** Plain JavaScript, so that the tracer's hooks are the only ones on the module loader. */
function tracedApp() {
  if (bundle) return bundle
  const folder = tempFolder()
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction')
  bundle = join(folder, 'traced-app.mjs')
  const entryPoints = [fileURLToPath(new URL('traced-app.ts', import.meta.url))]
  buildSync({
    entryPoints,
    outfile: bundle,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
  })
  return bundle
}

/** The SQL of the Query and Parse messages among the bytes that clients sent. */
function sqlTexts(sent: Buffer) {
  const texts: string[] = []
  for (let at = 0; at < sent.length; ) {
    // A connection's first message has no letter before its length.
    const letter = sent[at] === 0 ? '' : String.fromCharCode(sent[at++]!)
    const end = at + sent.readInt32BE(at)
    const [first, second] = sent.toString('utf8', at + 4, end).split('\0')
    if (letter === 'Q') texts.push(first!)
    if (letter === 'P') texts.push(second!)
    at = end
  }
  return texts
}

/** Runs every request in a process with this tracer. The login is a superuser, so a lost scope shows. */
export async function traceRequests(setup: Setup, server: string) {
  const database = await scratchDatabase('superuser', server)
  const proxy = await tcpProxy(database.url)
  // It takes the place of a tracer's default agent. dd-trace has no switch for the counters that its
  // DogStatsD client sends every ten seconds, and tries UDP if they are refused.
  const mock = createServer((_, response) => response.end())
  try {
    await once(mock.listen(0, '127.0.0.1'), 'listening')
    const role = database.role('app')
    await database.query(TABLES)
    await migrateTo(database, notesRegistry(role))

    const mockPort = (mock.address() as AddressInfo).port
    const { port, host } = new URL(proxy.url)
    const { env, addresses } = watchedNetwork([port, mockPort])
    const output = join(env.HOME, 'output.json')
    const input = JSON.stringify({ options: {}, ...setup, url: proxy.url, role, mockPort, output })
    const { sent } = await proxy.measure(() =>
      promisify(execFile)(process.execPath, [tracedApp(), input], { env, cwd: env.HOME, timeout: 50_000 }),
    )
    const report: { results: Record<string, any>; spans: Span[]; exported: string } = JSON.parse(
      readFileSync(output, 'utf8'),
    )
    return {
      ...report,
      wroteUnscoped: (await database.query('select is_called from unscoped_writes'))[0].is_called,
      sqlTexts: sqlTexts(Buffer.from(sent, 'latin1')),
      otherAddresses: addresses().filter(
        (address) => address !== host && address !== `127.0.0.1:${mockPort}`,
      ),
    }
  } finally {
    mock.close().closeAllConnections()
    await proxy.close()
    await database.drop()
  }
}
