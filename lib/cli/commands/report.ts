import { Command } from 'commander'
import { invalidArgument } from '../../base/invalid-argument.js'
import { writeAtomically } from '../../base/write-atomically.js'
import { auditSettingsOf } from '../../inspect/audit/audit-config.js'
import { report } from '../../inspect/report/index.js'
import { verifySettingsOf } from '../../inspect/verify/verify-config.js'
import { action } from '../action.js'
import type { ExitCode } from '../exit-code.js'
import { configOption, examples, failOnOption, urlOption } from '../options.js'
import { parseNamedContexts } from '../parse-named-contexts.js'
import type { Shell } from '../shell.js'
import { addVerifyOptions, type VerifyFlags } from './verify.js'

interface Flags extends VerifyFlags {
  readonly out: string
  readonly title?: string
  readonly verify: boolean
}

async function run(shell: Shell, flags: Flags): Promise<ExitCode> {
  const { out, title, verify, role, samplePages, timeout: timeoutMs } = flags
  const contexts = parseNamedContexts(flags.as)
  const config = await shell.config()
  const { rls } = config
  const audit = auditSettingsOf(config)
  const db = await shell.database()
  const { onProgress } = shell
  const { html, findings } = await report({
    ...verifySettingsOf(config),
    db,
    rls,
    contexts,
    role,
    title,
    verify,
    audit,
    samplePages,
    timeoutMs,
    onProgress,
  })
  await writeAtomically(shell.path(out), html).catch((cause) => {
    const message = `Could not write ${JSON.stringify(out)} (${cause.code}): give --out a file in a folder that you may write to.`
    throw invalidArgument(message, cause)
  })
  const count = (severity: string): number =>
    findings.filter((finding) => finding.severity === severity).length
  shell.print(`Wrote ${out}. Errors: ${count('error')}. Warnings: ${count('warning')}.`)
  return shell.exitCode(findings)
}

export function reportCommand(): Command {
  const command = new Command('report').option('-o, --out <file>', 'where to write it', 'rls-report.html')
  return addVerifyOptions(command)
    .summary('write one HTML file for a security review')
    .description(
      "Writes the access matrix, the live policies, drift, audit findings and verify's verdicts as one HTML file that needs no network and holds no row data. The file is written whatever the findings are.",
    )
    .option('--title <text>', "the page's heading")
    .option('--no-verify', "leave out verify's attempts, the only part that writes")
    .addOption(configOption())
    .addOption(urlOption())
    .addOption(failOnOption())
    .addHelpText(
      'after',
      examples(
        'report --out review.html --fail-on never',
        `report --as 'alice={"orgId":1}' --as 'bob={"orgId":2}'`,
      ),
    )
    .action(action(run))
}
