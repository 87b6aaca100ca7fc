import { basename } from 'node:path'
import { Command } from 'commander'
import { init } from '../../project/init.js'
import { action } from '../action.js'
import { EXIT } from '../exit-code.js'
import { examples } from '../options.js'

export function initCommand(): Command {
  return new Command('init')
    .summary('write a config and a first registry')
    .description('Writes rls.config.ts and a first registry, rls.ts, in this folder. It overwrites nothing.')
    .option('--folder <path>', 'where the migrations are (default: migrations)')
    .option('--role <name>', "the role that statements run as (default: the package's name and _user)")
    .addHelpText('after', examples('init', 'init --folder src/db/migrations'))
    .action(
      action(async (shell, { folder, role }: { folder?: string; role?: string }) => {
        const { written, kept } = await init({ cwd: shell.path('.'), folder, role })
        for (const path of kept) shell.print(`Kept ${basename(path)}, which was already there.`)
        for (const path of written) shell.print(`Wrote ${basename(path)}`)
        if (written.length > 0) {
          shell.print(
            '\nWrite the migrations that create your tables, and declare the tables in the registry, `rls`.\nThen run `kysely-rls generate` and `kysely-rls migrate`.',
          )
        }
        return EXIT.clean
      }),
    )
}
