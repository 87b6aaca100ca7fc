import { relative } from 'node:path'
import { Command } from 'commander'
import { squash } from '../../migration/index.js'
import { action } from '../action.js'
import { EXIT } from '../exit-code.js'
import { configOption, examples, formatOption } from '../options.js'

interface SquashFlags {
  readonly dump?: string
  readonly dryRun?: boolean
}

export function squashCommand(): Command {
  return new Command('squash')
    .summary('replace the whole history by one baseline')
    .description(
      'Writes one migration that builds a new database, and deletes the files that it replaces. A database that ran them has nothing to do. It needs no database.',
    )
    .option('--dump <file>', 'a `pg_dump --inserts` of a new database that has run the whole history')
    .option('--dry-run', 'print the baseline, and change no file')
    .addOption(configOption())
    .addOption(formatOption())
    .addHelpText('after', examples('squash --dump history.sql', 'squash --dump history.sql --dry-run'))
    .action(
      action(async (shell, { dump, dryRun }: SquashFlags) => {
        const { rls, folder, provider } = await shell.config()
        const result = await squash({ rls, folder, provider, dryRun, dump: dump && shell.path(dump) })
        const { path, sql, replaced, removed, rows } = result
        if (shell.json) shell.printJson(result)
        else if (dryRun) shell.printExactly(sql)
        else {
          for (const file of removed) shell.print(`Deleted ${relative(shell.path('.'), file)}`)
          shell.print(
            `Wrote ${relative(shell.path('.'), path)}, which stands for ${replaced.length} ${replaced.length === 1 ? 'migration' : 'migrations'}. Review it, and commit it with rls.lock.json.`,
          )
        }
        if (rows > 0) shell.note(`The baseline inserts the rows of the dump, ${rows} in all.`)
        if (provider) shell.note('The replaced migrations of `provider` are ignored now, and can be deleted.')
        if (!dump) shell.note('If you added statements to the generated files, copy them into the baseline.')
        return EXIT.clean
      }),
    )
}
