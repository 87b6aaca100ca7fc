import { Argument, Command } from 'commander'
import { invalidArgument } from '../../base/invalid-argument.js'
import { type ExplainOptions, explain, formatExplanation } from '../../inspect/explain/index.js'
import { COMMANDS } from '../../policy/security-state.js'
import { action } from '../action.js'
import { EXIT } from '../exit-code.js'
import { collect, configOption, examples, formatOption, urlOption } from '../options.js'
import { parseAssignments } from '../parse-assignments.js'
import type { Shell } from '../shell.js'

interface Flags {
  readonly context?: string[]
  readonly anonymous?: boolean
  readonly bypass?: boolean
  readonly role?: string
  readonly setting?: string[]
  readonly seenBy?: string[]
  readonly key?: string[]
  readonly values?: string[]
  readonly columns?: string
  readonly returning?: string | true
  readonly lock?: boolean
  readonly blind?: boolean
  readonly onConflict?: string | true
  readonly set?: string[]
  readonly setExcluded?: string
}

const names = (list: string | true | undefined): string[] | undefined =>
  typeof list === 'string' ? list.split(',').map((name) => name.trim()) : undefined

function statementOf(flags: Flags): object {
  const set = parseAssignments('--set', flags.set) ?? names(flags.setExcluded)
  return {
    key: parseAssignments('--key', flags.key),
    values: parseAssignments('--values', flags.values),
    columns: names(flags.columns),
    returning: names(flags.returning) ?? flags.returning,
    lock: flags.lock,
    blind: flags.blind,
    onConflict:
      flags.onConflict === undefined && !set ? undefined : { columns: names(flags.onConflict), set },
  }
}

async function run(shell: Shell, flags: Flags, command: string, table: string): Promise<0 | 1> {
  const statement = statementOf(flags)
  const context = parseAssignments('--context', flags.context)
  const settings = parseAssignments('--setting', flags.setting)
  const seenBy = parseAssignments('--seen-by', flags.seenBy)
  const { anonymous, bypass, role } = flags
  const rls = (context || seenBy || bypass ? await shell.config() : await shell.optionalConfig())?.rls
  // Taken as anonymous, a forgotten context would explain a refusal that nobody asked about.
  if (!(context || anonymous || bypass || role || settings)) {
    throw invalidArgument('Say who asks: --context, --anonymous, --role, --setting or --bypass.')
  }

  const who = { rls, context: context ?? null, role, settings, bypass, seenBy }
  const db = await shell.database()
  const explanation = await explain({ db, table, command, ...who, ...statement } as ExplainOptions<unknown>)
  if (shell.json) shell.printJson(explanation)
  else shell.print(formatExplanation(explanation))
  return explanation.verdict === 'allowed' ? EXIT.clean : EXIT.findings
}

export function explainCommand(): Command {
  const command = new Command('explain')
  return command
    .summary('say why a statement on one row is allowed or refused')
    .description(
      'Has the server evaluate the live policies on one row, without running the statement. Exits with 0 if it is allowed, and 1 if it is refused. <pairs> is name=value, which may be repeated, or a JSON object.',
    )
    .addArgument(new Argument('<command>', 'what is done to the row').choices(COMMANDS))
    .argument('<table>', 'name or schema.name')
    .option('--context <pairs>', 'the context, as rls.run() takes it', collect)
    .addOption(command.createOption('--anonymous', 'no context: every field is NULL').conflicts('context'))
    .option('--role <name>', "the role to run as (default: the registry's)")
    .option('--setting <pairs>', 'a setting that a hand-written policy reads', collect)
    .option('--bypass', 'as inside rls.bypass()')
    .option('--key <pairs>', 'columns that single out the existing row', collect)
    .option('--values <pairs>', 'the values to insert or set', collect)
    .option('--columns <a,b>', 'the columns selected (default: all)')
    .option('--lock', 'select for update or for share')
    .option('--returning [a,b]', 'return these columns, or all')
    .option('--blind', 'leave the key out of the statement: no WHERE')
    .option('--on-conflict [a,b]', 'the conflict target; alone it means do nothing')
    .option('--set <pairs>', 'on conflict, update with these values', collect)
    .addOption(
      command
        .createOption('--set-excluded <a,b>', 'on conflict, update these columns from excluded')
        .conflicts('set'),
    )
    .option('--seen-by <pairs>', 'a context that sees the row, if the login cannot read every row', collect)
    .addOption(configOption())
    .addOption(urlOption())
    .addOption(formatOption())
    .addHelpText(
      'after',
      examples(
        'explain select notes --context orgId=1 --context userId=7 --key id=42',
        `explain insert notes --context '{"orgId":1,"userId":7}' --values org_id=2 --returning`,
        'explain update notes --role app_user --setting app.tenant=1 --key id=42 --values locked=true',
      ),
    )
    .action(action(run))
}
