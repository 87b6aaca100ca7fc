import { relative } from 'node:path'
import { Command } from 'commander'
import { invalidArgument } from '../../base/invalid-argument.js'
import { auditSettingsOf, checkAuditSettings } from '../../inspect/audit/audit-config.js'
import { writeBaseline } from '../../inspect/audit/baseline.js'
import { UNUSED_IGNORE } from '../../inspect/audit/ignores.js'
import { sarifOf } from '../../inspect/audit/sarif.js'
import { type ProveResult, prove } from '../../inspect/prove/prove.js'
import { PROVE_RULES } from '../../inspect/prove/rules.js'
import { summarizeProofs } from '../../inspect/prove/summarize.js'
import { action } from '../action.js'
import type { ExitCode } from '../exit-code.js'
import { formatFindings } from '../format-findings.js'
import { collect, configOption, examples, failOnOption, formatOption, urlOption } from '../options.js'
import type { Shell } from '../shell.js'
import { readIgnore } from './audit.js'

interface Options {
  readonly format: 'text' | 'json' | 'sarif'
  readonly role?: string[]
  readonly schema?: string[]
  readonly ignore?: string[]
  readonly baseline?: string
  readonly updateBaseline?: boolean
  readonly timeout?: string
  readonly verbose?: boolean
}

function printText(
  shell: Shell,
  { findings, tables, ignored, baselined }: ProveResult,
  verbose: boolean,
): void {
  const width = Math.max(0, ...tables.map(({ table }) => table.length))
  for (const { table, verdict, keys } of tables) {
    const basis = verbose ? `  keys: ${keys.join(', ') || 'none'}` : ''
    shell.print(`${verdict.padEnd(9)}  ${table.padEnd(width)}${basis}`.trimEnd())
  }
  const told = findings.map(({ script, ...finding }) => ({
    ...finding,
    message: script
      ? `${finding.message}\nTo see it in psql:\n${script.replace(/^/gm, '  ')}`
      : finding.message,
  }))
  if (told.length > 0) shell.print(`\n${formatFindings(told)}`)
  shell.print(`${tables.length > 0 ? '\n' : ''}${summarizeProofs(tables)}`)
  if (ignored.length > 0) shell.print(`Ignored: ${ignored.length}.`)
  if (baselined.length > 0) shell.print(`In the baseline: ${baselined.length}.`)
}

async function run(shell: Shell, options: Options): Promise<ExitCode> {
  const config = await shell.optionalConfig()
  const settings = config ? auditSettingsOf(config) : {}
  const typed = {
    roles: options.role,
    schemas: options.schema,
    ignore: options.ignore?.map(readIgnore),
    baseline: options.baseline,
  }
  checkAuditSettings(typed, 'The command line', 'RLS_ARGUMENT_INVALID')
  // The config's baseline is audit's, which would drop these findings whenever it is updated.
  const baseline = typed.baseline === undefined ? undefined : shell.path(typed.baseline)
  if (options.updateBaseline && baseline === undefined)
    throw invalidArgument('--update-baseline needs a file: name it with --baseline.')
  let result = await prove({
    db: await shell.database(),
    rls: config?.rls,
    roles: typed.roles ?? settings.roles,
    schemas: typed.schemas ?? settings.schemas,
    ignore: [...(settings.ignore ?? []), ...(typed.ignore ?? [])],
    baseline: options.updateBaseline ? undefined : baseline,
    timeoutMs: options.timeout === undefined ? undefined : Number(options.timeout) * 1000,
    onProgress: shell.onProgress,
  })
  if (options.updateBaseline && baseline !== undefined) {
    const baselined = result.findings.filter(({ rule }) => rule !== UNUSED_IGNORE.name)
    await writeBaseline(baseline, baselined)
    shell.note(`Wrote ${baseline}.`)
    result = {
      ...result,
      baselined,
      findings: result.findings.filter((finding) => !baselined.includes(finding)),
    }
  }
  const file = config && relative(shell.path('.'), config.file)
  if (options.format === 'text') printText(shell, result, options.verbose ?? false)
  else
    shell.printJson(
      options.format === 'json' ? result : sarifOf(result.findings, [...PROVE_RULES, UNUSED_IGNORE], file),
    )
  return shell.exitCode(result.findings)
}

export function proveCommand(): Command {
  return new Command('prove')
    .summary('prove isolation for all data, or find the statements that break it')
    .description(
      'Proves that tenants are apart and that nobody promotes themselves. A leak is replayed in a transaction that is rolled back. It needs no rows and no config, but it needs the package z3-solver.',
    )
    .option(
      '--role <name>',
      "a role that the app runs as; repeatable (default: the registry's, else the login)",
      collect,
    )
    .option('--schema <name>', 'judge only the tables of this schema; repeatable', collect)
    .option('--ignore <rule:object=reason>', 'set findings aside, with the reason; repeatable', collect)
    .option('--baseline <file>', 'report only the findings that are not in this file')
    .option('--update-baseline', "write today's findings to the baseline file")
    .option('--timeout <seconds>', 'how long the solver may work on one table (default: 20)')
    .option('--verbose', 'print the columns that say whose the rows of each table are')
    .addOption(configOption())
    .addOption(urlOption())
    .addOption(formatOption().choices(['text', 'json', 'sarif']))
    .addOption(failOnOption())
    .addHelpText(
      'after',
      examples(
        'prove',
        'prove --url postgres://localhost/app --role app_user',
        'prove --fail-on warning --timeout 60',
      ),
    )
    .action(action(run))
}
