import { createRequire } from 'node:module'
import { Command, CommanderError } from 'commander'
import { RlsError } from '../base/rls-error.js'
import { type Invocation, invocations } from './action.js'
import { auditCommand } from './commands/audit.js'
import { checkCommand } from './commands/check.js'
import { explainCommand } from './commands/explain.js'
import { generateCommand } from './commands/generate.js'
import { importCommand } from './commands/import.js'
import { initCommand } from './commands/init.js'
import { migrateCommand } from './commands/migrate.js'
import { reportCommand } from './commands/report.js'
import { squashCommand } from './commands/squash.js'
import { verifyCommand } from './commands/verify.js'
import { describeError } from './describe-error.js'
import { EXIT, type ExitCode } from './exit-code.js'
import { hidePasswords } from './hide-passwords.js'
import { examples } from './options.js'
import { printable, type Terminal } from './terminal.js'

const COMMANDS = [
  initCommand,
  generateCommand,
  migrateCommand,
  squashCommand,
  checkCommand,
  importCommand,
  auditCommand,
  explainCommand,
  verifyCommand,
  reportCommand,
]

function createProgram(): Command {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string }
  const program = new Command('kysely-rls')
    .description('PostgreSQL row-level security for Kysely.')
    .version(version)
    .addHelpText('after', examples('init', 'generate add_invoices', 'migrate --url postgres://localhost/app'))
    .addHelpText('after', '\nExit codes: 0 clean, 1 findings, 2 could not run.')
  for (const create of COMMANDS) program.addCommand(create())
  return program
}

/** Runs the command line `argv`, which starts at the command's name. It never throws and never exits. */
export async function runProgram(argv: readonly string[], terminal: Terminal): Promise<ExitCode> {
  const invocation: Invocation = { terminal, exitCode: EXIT.clean }
  const writeOut = (text: string): void => void terminal.stdout.write(text)
  const writeErr = (text: string): void =>
    void terminal.stderr.write(printable(hidePasswords(text, [...argv, terminal.env.DATABASE_URL])))
  const attach = (command: Command): void => {
    invocations.set(command, invocation)
    command.exitOverride().configureOutput({ writeOut, writeErr })
    command.commands.forEach(attach)
  }

  try {
    const program = createProgram()
    attach(program)
    await program.parseAsync(argv, { from: 'user' })
    return invocation.exitCode
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.clean : EXIT.failed
    writeErr(`error${error instanceof RlsError ? ` ${error.code}` : ''}: ${describeError(error)}\n`)
    return EXIT.failed
  }
}
