import { relative } from 'node:path'
import { Command } from 'commander'
import { importDatabase } from '../../inspect/import/index.js'
import { action } from '../action.js'
import { EXIT } from '../exit-code.js'
import { collect, examples, formatOption, urlOption } from '../options.js'

function counted(count: number, one: string, many = `${one}s`): string {
  return `${count} ${count === 1 ? one : many}`
}

export function importCommand(): Command {
  return new Command('import')
    .summary("write a registry from a database's policies")
    .description(
      'Reads the policies of a live database, and writes rls.ts, rls.config.ts and a migrations folder to match. It changes nothing in the database and overwrites no file.',
    )
    .addOption(urlOption())
    .option('--out <dir>', 'the folder to write to', '.')
    .option('--schema <name>', 'import only this schema; repeatable (default: all)', collect)
    .option('--role <name>', 'the role that scoped statements are to run as (default: the login)')
    .addOption(formatOption())
    .addHelpText(
      'after',
      examples(
        'import --url postgres://localhost/app --out db',
        'import --schema public --role authenticated',
      ),
    )
    .action(
      action(async (shell, options: { out: string; schema?: string[]; role?: string }) => {
        const result = await importDatabase({
          db: await shell.database(),
          out: shell.path(options.out),
          schemas: options.schema,
          role: options.role,
          onProgress: shell.onProgress,
        })
        if (shell.json) {
          shell.printJson(result)
          return EXIT.clean
        }
        const { tables, policies, views, fields, written, warnings } = result
        shell.print(
          `Imported ${counted(tables, 'table')}, ${counted(policies, 'policy', 'policies')} and ${counted(views, 'view')}.`,
        )
        if (fields.length > 0) shell.print(`Context fields: ${fields.join(', ')}.`)
        for (const path of written) shell.print(`Wrote ${relative(shell.path('.'), path)}`)
        shell.print('\nPut your table migrations beside the lock, and only then run `kysely-rls migrate`.')
        const folder = relative(shell.path('.'), shell.path(options.out))
        if (folder) shell.print(`Run commands in ${folder}, or name that folder with --config.`)
        for (const warning of warnings) shell.note(`warning: ${warning}`)
        return EXIT.clean
      }),
    )
}
