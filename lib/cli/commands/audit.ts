import { relative } from 'node:path'
import { Command } from 'commander'
import { invalidArgument } from '../../base/invalid-argument.js'
import { displayNames } from '../../base/sql-text.js'
import { type AuditResult, audit } from '../../inspect/audit/audit.js'
import { auditSettingsOf, checkAuditSettings } from '../../inspect/audit/audit-config.js'
import { writeBaseline } from '../../inspect/audit/baseline.js'
import { describeFinding } from '../../inspect/audit/describe-finding.js'
import { eachObject } from '../../inspect/audit/group-by-cause.js'
import { UNUSED_IGNORE } from '../../inspect/audit/ignores.js'
import { RULE_LIST, toSarif } from '../../inspect/audit/sarif.js'
import type { AuditIgnore } from '../../project/audit-config.js'
import { action } from '../action.js'
import { EXIT, type ExitCode } from '../exit-code.js'
import { collect, configOption, examples, failOnOption, formatOption, urlOption } from '../options.js'
import type { Shell } from '../shell.js'

interface Options {
  readonly format: 'text' | 'json' | 'sarif'
  readonly role?: string[]
  readonly schema?: string[]
  readonly ignore?: string[]
  readonly baseline?: string
  readonly updateBaseline?: boolean
  readonly listRules?: boolean
  readonly verbose?: boolean
}

function refuse(message: string): never {
  throw invalidArgument(message)
}

function readIgnore(text: string): AuditIgnore {
  const [, rule, object, reason] = /^([^:=]+)(?::((?:"[^"]*"|[^="])+))?=(.*\S.*)$/s.exec(text) ?? []
  if (!rule || !reason) refuse('--ignore needs a reason: write --ignore "rule:object=reason".')
  return { rule, reason, ...(object && { object }) }
}

function listRules(shell: Shell): ExitCode {
  const rules = RULE_LIST.map(({ name, severity, summary }) => ({ rule: name, severity, summary }))
  if (shell.json) shell.printJson({ rules })
  else
    for (const { rule, severity, summary } of rules)
      shell.print(`${severity.padEnd(8)} ${rule.padEnd(26)} ${summary}`)
  return EXIT.clean
}

function printText(
  shell: Shell,
  { findings, roles, ignored, baselined, resolved, suggestions = [] }: AuditResult,
  verbose: boolean,
): ExitCode {
  const described = (verbose ? eachObject(findings) : findings).map((finding) =>
    describeFinding(finding, { brief: true }),
  )
  const code = shell.report(described, { clean: `No findings for ${displayNames(roles)}.` })
  if (ignored.length > 0) shell.print(`Ignored: ${ignored.length}.`)
  if (baselined.length > 0) shell.print(`In the baseline: ${baselined.length}.`)
  if (resolved.length > 0)
    shell.print(`Gone since the baseline: ${resolved.length}. Drop them with --update-baseline.`)
  for (const suggestion of suggestions) shell.print(`\n${suggestion}`)
  return code
}

async function run(shell: Shell, options: Options): Promise<ExitCode> {
  if (options.listRules) return listRules(shell)
  const config = await shell.optionalConfig()
  const settings = config ? auditSettingsOf(config) : {}
  const typed = {
    roles: options.role,
    schemas: options.schema,
    ignore: options.ignore?.map(readIgnore),
    baseline: options.baseline,
  }
  checkAuditSettings(typed, 'The command line', 'RLS_ARGUMENT_INVALID')

  const baseline = typed.baseline === undefined ? settings.baseline : shell.path(typed.baseline)
  const updated = options.updateBaseline
    ? (baseline ?? refuse('--update-baseline needs a file: name it with --baseline.'))
    : undefined
  const result = await audit({
    db: await shell.database(),
    rls: config?.rls,
    roles: typed.roles ?? settings.roles,
    schemas: typed.schemas ?? settings.schemas,
    ignore: [...(settings.ignore ?? []), ...(typed.ignore ?? [])],
    baseline: updated ? undefined : baseline,
    onProgress: shell.onProgress,
  })

  if (updated) {
    const baselined = eachObject(result.findings).filter(({ rule }) => rule !== UNUSED_IGNORE.name)
    await writeBaseline(updated, baselined)
    shell.note(`Wrote ${updated}.`)
    const findings = result.findings.filter(({ rule }) => rule === UNUSED_IGNORE.name)
    return print(shell, options, { ...result, findings, baselined }, config?.file)
  }
  return print(shell, options, result, config?.file)
}

function print(
  shell: Shell,
  { format, verbose = false }: Options,
  result: AuditResult,
  configFile: string | undefined,
): ExitCode {
  if (format === 'text') return printText(shell, result, verbose)
  shell.printJson(
    format === 'json'
      ? result
      : toSarif(result, { file: configFile && relative(shell.path('.'), configFile) }),
  )
  return shell.exitCode(result.findings)
}

export function auditCommand(): Command {
  return new Command('audit')
    .summary('find the ways around the policies of any database')
    .description(
      "Reports what the app's roles can reach past the policies, with the SQL that fixes it. It only reads, and needs no config and no superuser.",
    )
    .option(
      '--role <name>',
      "a role that the app runs as; repeatable (default: the registry's, else the login)",
      collect,
    )
    .option('--schema <name>', 'report only on this schema; repeatable', collect)
    .option('--ignore <rule:object=reason>', 'set findings aside, with the reason; repeatable', collect)
    .option('--baseline <file>', 'report only the findings that are not in this file')
    .option('--update-baseline', "write today's findings to the baseline file")
    .option('--verbose', 'print a finding for each object, instead of one for each cause')
    .option('--list-rules', 'list the rules, and audit nothing')
    .addOption(configOption())
    .addOption(urlOption())
    .addOption(formatOption().choices(['text', 'json', 'sarif']))
    .addOption(failOnOption())
    .addHelpText(
      'after',
      examples(
        'audit --url postgres://localhost/app --role app_user',
        'audit --baseline rls.baseline.json --update-baseline',
        'audit --format sarif --fail-on warning',
      ),
    )
    .action(action(run))
}
