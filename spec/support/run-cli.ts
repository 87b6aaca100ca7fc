import { runProgram } from '../../lib/cli/run-program.js'

/** Runs the command in this process. Its environment is `env` alone, so no DATABASE_URL leaks in. */
export async function runCli(
  argv: string[],
  options: { cwd?: string; env?: Record<string, string>; tty?: boolean } = {},
) {
  const { cwd = process.cwd(), env = {}, tty = false } = options
  const printed = { stdout: '', stderr: '' }
  const output = (name: keyof typeof printed) => ({
    isTTY: tty,
    write: (text: string) => (printed[name] += text),
  })
  const code = await runProgram(argv, { cwd, env, stdout: output('stdout'), stderr: output('stderr') })
  return { code, ...printed }
}
