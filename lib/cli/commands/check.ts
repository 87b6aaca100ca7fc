import { Command } from 'commander'
import type { Kysely } from 'kysely'
import { readCatalog } from '../../catalog/read-catalog.js'
import { check, repairSql } from '../../check/index.js'
import { undeclaredTables } from '../../check/undeclared-tables.js'
import { migrate } from '../../migration/index.js'
import { registryOf } from '../../policy/registry.js'
import type { LoadedConfig } from '../../project/load-config.js'
import { action } from '../action.js'
import { configOption, examples, failOnOption, formatOption, urlOption } from '../options.js'

/** A database that is only behind needs its migrations, which would fail on what a repair had made. */
async function behindNote(
  db: Kysely<unknown>,
  { rls, folder, provider, migrator, plugins = [] }: LoadedConfig,
): Promise<string | undefined> {
  const asMigrator = plugins.reduce((all, plugin) => all.withPlugin(plugin), db)
  // `check` itself needs neither the folder nor a privilege on the Migrator's table.
  const status = await migrate({ db: asMigrator, rls, folder, provider, migrator, action: 'status' }).catch(
    () => undefined,
  )
  const pending = status?.migrations.find((migration) => migration.status === 'pending')
  const instead = 'before you repair anything by hand.'
  if (status?.registryAhead) {
    return `The registry is ahead of the lock: run \`kysely-rls generate\` and \`kysely-rls migrate\` ${instead}`
  }
  return pending && `Migration ${pending.name} has not run here: run \`kysely-rls migrate\` ${instead}`
}

async function undeclaredNote(
  db: Kysely<unknown>,
  { rls, migrator }: LoadedConfig,
): Promise<string | undefined> {
  const { relations } = await readCatalog(db, [])
  const names = undeclaredTables(registryOf(rls).compiled().state, relations, [
    migrator?.migrationTableName ?? 'kysely_migration',
    migrator?.migrationLockTableName ?? 'kysely_migration_lock',
  ])
  if (names.length === 0) return undefined
  return ['\nNot declared, and so not protected by the registry:', ...names].join('\n  ')
}

export function checkCommand(): Command {
  return new Command('check')
    .summary('compare a database with the registry')
    .description(
      'Compares a live database with the registry: RLS, FORCE, policies, defaults, views, grants and roles, and what the declared tables need. It changes nothing and blocks no traffic.',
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
        const config = await shell.config()
        const db = await shell.database()
        const findings = await check({ db, rls: config.rls, onProgress: shell.onProgress })
        const failed = findings.some(({ severity }) => severity === 'error')
        const behind = failed ? await behindNote(db, config) : undefined

        if (options.sql && !shell.json) shell.printExactly(repairSql(findings))
        else {
          shell.report(findings, {
            clean: 'The database matches the registry.',
            json: options.sql ? { sql: repairSql(findings) } : {},
          })
          const undeclared = !shell.json && (await undeclaredNote(db, config))
          if (undeclared) shell.print(undeclared)
        }
        if (behind) shell.note(`warning: ${behind}`)
        return shell.exitCode(findings)
      }),
    )
}
