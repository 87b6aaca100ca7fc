import type { Command } from 'commander'
import type { ExitCode } from './exit-code.js'
import { Shell } from './shell.js'
import type { Terminal } from './terminal.js'

/** One run of the program. */
export interface Invocation {
  readonly terminal: Terminal
  exitCode: ExitCode
}

/** By each command of a running program. */
export const invocations: WeakMap<Command, Invocation> = new WeakMap()

/** Makes commander's action from a function that takes a shell, options and arguments, and gives an exit code. */
export function action<Options, Arguments extends unknown[]>(
  run: (shell: Shell, options: Options, ...operands: Arguments) => Promise<ExitCode>,
): (this: Command) => Promise<void> {
  return async function () {
    const invocation = invocations.get(this) as Invocation
    const shell = new Shell(invocation.terminal, this.opts())
    try {
      invocation.exitCode = await run(shell, this.opts() as Options, ...(this.processedArgs as Arguments))
    } finally {
      await shell.close()
    }
  }
}
