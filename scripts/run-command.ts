import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { onExit } from './on-exit.js'

export interface CommandOptions {
  readonly cwd: string
  readonly env?: NodeJS.ProcessEnv
  /** Sees all that was printed so far. `interrupt` does what Ctrl-C does. */
  readonly onOutput?: (output: string, interrupt: () => void) => void
}

/** `npm run` hands down its project and its tools, which a command in another folder must not find. */
function inheritedEnvironment(): NodeJS.ProcessEnv {
  const fromNpm = /^(npm_(package|lifecycle)_|npm_config_(local_prefix|allow_scripts)$|TSX_|MOCHA_WORKER_ID$)/
  const kept = Object.entries(process.env).filter(([name]) => !fromNpm.test(name))
  const path = process.env.PATH?.split(':').filter((folder) => !folder.endsWith('node_modules/.bin'))
  return { ...Object.fromEntries(kept), PATH: path?.join(':'), NO_COLOR: '1' }
}

/** Runs a shell script in a process group of its own, which is interrupted if this process is. */
export async function tryCommand(
  script: string,
  { cwd, env, onOutput }: CommandOptions,
): Promise<{ exitCode: number | null; output: string }> {
  const child = spawn('bash', ['-ec', script], {
    cwd,
    env: { ...inheritedEnvironment(), ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
    detached: true,
  })
  const closed = once(child, 'close')
  let running = true
  const interrupt = onExit(() => {
    if (running && child.pid) process.kill(-child.pid, 'SIGINT')
    return closed
  })
  let output = ''
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text: string) => {
      output += text
      onOutput?.(output, interrupt)
    })
  }
  const [exitCode] = await closed
  running = false
  await interrupt()
  return { exitCode, output }
}

/** What the script printed. Throws, with that text, if it fails. */
export async function runCommand(script: string, options: CommandOptions): Promise<string> {
  const { exitCode, output } = await tryCommand(script, options)
  if (exitCode !== 0) throw new Error(`\`${script}\` ended with ${exitCode}:\n${output}`)
  return output
}
