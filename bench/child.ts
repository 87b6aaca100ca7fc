import { type ChildProcess, fork } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'

const built = new Map<string, string>()

/** Starts a script of this folder as plain JavaScript: tsx's naming of closures would slow the code under test. */
export function startChild(script: string, args: readonly string[], execArgv: string[] = []): ChildProcess {
  let outfile = built.get(script)
  if (!outfile) {
    outfile = fileURLToPath(new URL(`../node_modules/.cache/bench/${script}.mjs`, import.meta.url))
    const entryPoints = [fileURLToPath(new URL(`${script}.ts`, import.meta.url))]
    buildSync({ entryPoints, outfile, bundle: true, packages: 'external', format: 'esm', platform: 'node' })
    built.set(script, outfile)
  }
  return fork(outfile, args, { execArgv })
}

export function nextMessage<T>(child: ChildProcess): Promise<T> {
  return new Promise((resolve, reject) => {
    const failed = (): void => reject(new Error('A benchmark process failed: see its error above'))
    child.once('exit', failed).once('message', (message) => {
      child.off('exit', failed)
      resolve(message as T)
    })
  })
}

/** Waits until they have gone, so that none of them sees the server stop. */
export async function stopChildren(children: readonly ChildProcess[]): Promise<void> {
  const exits = children.map((child) => once(child, 'exit'))
  for (const child of children) child.disconnect()
  await Promise.all(exits)
}
