import { Command } from 'commander'
import { check, repairSql } from '../../inspect/check/index.js'
import { action } from '../action.js'
import { configOption, examples, failOnOption, formatOption, urlOption } from '../options.js'

export function checkCommand(): Command {
  return new Command('check')
    .summary('compare a database with the registry')
    .description(
      'Compares a live database with the registry: RLS, FORCE, policies, defaults, views, grants and roles. It changes nothing and blocks no traffic.',
    )
    .addOption(configOption())
    .addOption(urlOption())
    .addOption(formatOption())
    .addOption(failOnOption())
    .option('--sql', 'print the SQL that repairs the database, without running it')
    .addHelpText(
      'after',
      examples('check --url postgres://localhost/app', 'check --format json', 'check --sql > repair.sql'),
    )
    .action(
      action(async (shell, options: { sql?: boolean }) => {
        const { rls } = await shell.config()
        const findings = await check({ db: await shell.database(), rls, onProgress: shell.onProgress })
        if (options.sql && !shell.json) {
          shell.printExactly(repairSql(findings))
          return shell.exitCode(findings)
        }
        return shell.report(findings, {
          clean: 'The database matches the registry.',
          json: options.sql ? { sql: repairSql(findings) } : {},
        })
      }),
    )
}
