import { relative } from 'node:path'
import { Command, Option } from 'commander'
import { formatChanges, generate } from '../../migration/index.js'
import { action } from '../action.js'
import { EXIT } from '../exit-code.js'
import { configOption, examples, formatOption } from '../options.js'

interface GenerateFlags {
  readonly dryRun?: boolean
  readonly check?: boolean
  readonly upgrade?: boolean
}

export function generateCommand(): Command {
  return new Command('generate')
    .summary('write the next policy migration')
    .description(
      'Writes the migration that leads from rls.lock.json to the registry, and marks what may widen access. It needs no database.',
    )
    .argument('[name]', "the end of the migration's file name")
    .addOption(new Option('--dry-run', 'print the SQL, and write nothing'))
    .addOption(new Option('--check', 'write nothing, and exit with 1 if the registry is ahead of the lock'))
    .addOption(
      new Option('--upgrade', "also take policies that an earlier release generated to today's spelling"),
    )
    .addOption(configOption())
    .addOption(formatOption())
    .addHelpText(
      'after',
      examples('generate protect_invoices', 'generate --dry-run', 'generate --check', 'generate --upgrade'),
    )
    .action(
      action(async (shell, { dryRun, check, upgrade }: GenerateFlags, name: string | undefined) => {
        const { rls, folder, provider } = await shell.config()
        const result = await generate({ rls, folder, provider, name, dryRun, check, upgrade })
        const { pending, changes, path = '', sql = '' } = result
        // With --dry-run, standard output is the SQL alone, for a file or a pipe.
        const say = (text: string): void => (dryRun ? shell.note(text) : shell.print(text))

        if (shell.json) shell.printJson(result)
        else if (!pending)
          say(`Nothing to ${upgrade ? 'upgrade' : 'generate'}: the lock matches the registry.`)
        else {
          if (dryRun) shell.printExactly(sql)
          say(formatChanges(changes).trimEnd())
          if (check)
            say(
              upgrade
                ? '\nThe lock is behind the registry or this release: run `kysely-rls generate --upgrade`.'
                : '\nThe registry is ahead of the lock: run `kysely-rls generate`.',
            )
          else if (!dryRun)
            say(`\nWrote ${relative(shell.path('.'), path)}. Review it, and commit it with rls.lock.json.`)
        }
        return check && pending ? EXIT.findings : EXIT.clean
      }),
    )
}
