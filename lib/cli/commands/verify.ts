import { Command } from 'commander'
import { type TableVerdict, verify } from '../../inspect/verify/index.js'
import { verifySettingsOf } from '../../inspect/verify/verify-config.js'
import { action } from '../action.js'
import type { ExitCode } from '../exit-code.js'
import { formatFindings } from '../format-findings.js'
import { collect, configOption, examples, failOnOption, formatOption, urlOption } from '../options.js'
import { parseNamedContexts } from '../parse-named-contexts.js'
import type { Shell } from '../shell.js'

export interface VerifyFlags {
  readonly as?: string[]
  readonly role?: string
  readonly samplePages?: number
  readonly timeout?: number
}

/** Those that `report` takes too. */
export function addVerifyOptions(command: Command): Command {
  return command
    .option('--as <name=JSON>', 'a context to act in, by a name of your choice; repeatable', collect)
    .option('--role <name>', "the role to run as (default: the registry's)")
    .option('--sample-pages <count>', 'how many pages of a table a statement reads (default: 256)', Number)
    .option('--timeout <ms>', 'how long a statement may take (default: 10000)', Number)
}

function formatTables(tables: readonly TableVerdict[]): string {
  const width = tables.reduce((widest, { table }) => Math.max(widest, table.length), 0)
  const lines = tables.map(({ table, verdict, attempts, sampled, made }) => {
    const decisive = attempts.filter((attempt) => attempt.verdict === verdict && verdict !== 'untested')
    const names =
      [...new Set(decisive.map(({ attempt }) => attempt))].join(', ') ||
      (verdict === 'holds' ? 'nothing to try' : '')
    return `${verdict.padEnd(8)}  ${table.padEnd(width)}  ${names}${sampled ? ' (sampled)' : ''}${made ? ' (made rows)' : ''}`.trimEnd()
  })
  return lines.join('\n')
}

async function run(shell: Shell, flags: VerifyFlags & { table?: string[] }): Promise<ExitCode> {
  const { role, samplePages, timeout: timeoutMs, table: tables } = flags
  const contexts = parseNamedContexts(flags.as)
  const config = await shell.config()
  const { rls } = config
  const settings = verifySettingsOf(config)
  const db = await shell.database()
  const { onProgress } = shell
  const result = await verify({
    ...settings,
    db,
    rls,
    contexts,
    role,
    tables,
    samplePages,
    timeoutMs,
    onProgress,
  })
  const { findings, ignored, summary, coverage } = result
  if (shell.json) shell.printJson(result)
  else {
    const totals = [summary, ignored.length > 0 && `Accepted by the config: ${ignored.length}.`, coverage]
    const parts = [
      formatTables(result.tables),
      findings.length > 0 && formatFindings(findings),
      totals.filter(Boolean).join('\n'),
    ]
    shell.print(parts.filter(Boolean).join('\n\n'))
  }
  return shell.exitCode(findings)
}

export function verifyCommand(): Command {
  return addVerifyOptions(new Command('verify'))
    .summary('try to cross between tenants, and say whether the boundary holds')
    .description(
      'Tries every command across the tenant boundary, as another tenant and as anonymous, directly and through partitions and views, in transactions that are rolled back. It makes the rows that it needs. A leak is an error, and an untested table a warning.',
    )
    .option('--table <name>', 'only this table; repeatable', collect)
    .addOption(configOption())
    .addOption(urlOption())
    .addOption(formatOption())
    .addOption(failOnOption())
    .addHelpText(
      'after',
      examples(
        'verify --fail-on warning',
        `verify --as 'alice={"orgId":1,"userId":7}' --as 'bob={"orgId":2,"userId":9}'`,
      ),
    )
    .action(action(run))
}
