import { Argument, Command, InvalidArgumentError } from 'commander'
import { type MigrateOptions, type MigrateResult, migrate } from '../../migration/index.js'
import { registryOf } from '../../policy/registry.js'
import { action } from '../action.js'
import { EXIT } from '../exit-code.js'
import { configOption, examples, formatOption, urlOption } from '../options.js'

type Action = NonNullable<MigrateOptions<unknown>['action']>

interface MigrateFlags {
  readonly lockTimeout?: number
  readonly check?: boolean
}

const NO_PLUGINS_CHOSEN =
  'The registry has plugins, but table migrations run without them, and so may make other names. Set `plugins` in the config: to those of your own Migrator, or to [] if the migrations spell names as PostgreSQL has them.'

function milliseconds(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError('Give a whole number of milliseconds.')
  return Number(text)
}

function formatStatus({ migrations, registryAhead }: MigrateResult): string {
  const lines = migrations.map(({ status, kind, name }) => `${status.padEnd(7)}  ${kind.padEnd(6)}  ${name}`)
  if (lines.length === 0) lines.push('There are no migrations.')
  if (migrations.some(({ status }) => status === 'missing')) {
    lines.push('\nA missing migration was applied, but its file is gone: restore the file.')
  }
  if (registryAhead) lines.push('\nThe registry is ahead of the lock: run `kysely-rls generate`.')
  return lines.join('\n')
}

function formatExecuted({ executed }: MigrateResult, step: Action): string {
  const lines = executed.map(
    ({ name, direction }) => `${direction === 'up' ? 'Applied' : 'Reverted'} ${name}`,
  )
  return (
    lines.join('\n') ||
    (step === 'down' ? 'Nothing to revert.' : 'Nothing to apply: the database is up to date.')
  )
}

export function migrateCommand(): Command {
  const step = new Argument('[action]', 'apply all, apply one, revert one, or list them')
  return new Command('migrate')
    .summary('apply, revert or list table and policy migrations')
    .description(
      "Runs the folder's table and policy migrations through Kysely's Migrator, as the URL's login.",
    )
    .addArgument(step.choices(['latest', 'up', 'down', 'status']).default('latest'))
    .option('--lock-timeout <ms>', 'how long a migration keeps trying for its locks', milliseconds)
    .option('--check', 'with status: exit with 1 unless everything is generated and applied')
    .addOption(configOption())
    .addOption(urlOption())
    .addOption(formatOption())
    .addHelpText(
      'after',
      examples('migrate', 'migrate down --url postgres://localhost/app', 'migrate status --check'),
    )
    .action(
      action(async (shell, flags: MigrateFlags, step: Action) => {
        // Ignored, the flag would turn what was meant as a look into a migration.
        if (flags.check && step !== 'status') throw new Error('--check goes with `migrate status`.')
        const { rls, folder, provider, migrator, plugins, ...config } = await shell.config()
        const lockTimeout = flags.lockTimeout ?? config.lockTimeout
        const db = (plugins ?? []).reduce((all, plugin) => all.withPlugin(plugin), await shell.database())
        if (step !== 'status' && !plugins && registryOf(rls).options.plugins?.length)
          shell.note(`warning: ${NO_PLUGINS_CHOSEN}`)
        const result = await migrate({ db, rls, folder, provider, migrator, lockTimeout, action: step })

        if (shell.json) shell.printJson(result)
        else shell.print(step === 'status' ? formatStatus(result) : formatExecuted(result, step))
        for (const warning of result.warnings) shell.note(`warning: ${warning}`)
        const behind = result.registryAhead || result.migrations.some(({ status }) => status !== 'applied')
        return flags.check && behind ? EXIT.findings : EXIT.clean
      }),
    )
}
