import { basename } from 'node:path'
import { Command } from 'commander'
import { type DraftedTable, type InitResult, init } from '../../project/init.js'
import { action } from '../action.js'
import { EXIT, type ExitCode } from '../exit-code.js'
import { examples, urlOption } from '../options.js'
import type { Shell } from '../shell.js'

interface Options {
  readonly folder?: string
  readonly role?: string
  readonly tenant?: string
}

type Headings = Partial<Record<DraftedTable['placement'], string>>

const PLACED: Headings = {
  column: 'Isolated by a column',
  parents: 'Isolated through a parent',
  shared: 'Shared by all tenants',
  view: 'Views',
}
const UNPLACED: Headings = { closed: 'Closed, for you to decide', 'left out': 'Left out' }

function printDraft(shell: Shell, { field, tables, membership }: NonNullable<InitResult['draft']>): void {
  const placedAs = (kind: string): DraftedTable[] => tables.filter(({ placement }) => placement === kind)
  shell.print(`\nContext field: ${field}`)
  for (const [kind, heading] of Object.entries(PLACED)) {
    const names = placedAs(kind).map(({ table }) => table)
    if (names.length > 0) shell.print(`${heading}: ${names.join(', ')}`)
  }
  for (const [kind, heading] of Object.entries(UNPLACED)) {
    const lines = placedAs(kind).map(({ table, reason }) => `\n  ${table}: ${reason}`)
    if (lines.length > 0) shell.print(`${heading}:${lines.join('')}`)
  }
  if (membership) shell.print(`${membership} looks like a membership table: see the end of rls.ts.`)
  shell.print(
    '\nEach line of rls.ts is a guess: review it. Then give your Kysely `new RlsDialect({ pool, rls, observe: console.warn })`\nto see what would break, before you run `kysely-rls generate` and `kysely-rls migrate`.',
  )
}

async function run(shell: Shell, { folder, role, tenant }: Options): Promise<ExitCode> {
  const db = tenant === undefined ? undefined : await shell.database()
  const {
    written,
    kept,
    found = [],
    warnings = [],
    draft,
  } = await init({ cwd: shell.path('.'), folder, role, tenant, db })
  for (const line of found) shell.print(`Found ${line}`)
  for (const path of kept) shell.print(`Kept ${basename(path)}, which was already there.`)
  for (const path of written) shell.print(`Wrote ${basename(path)}`)
  if (draft) printDraft(shell, draft)
  else if (written.length > 0) {
    shell.print(
      '\nWrite the migrations that create your tables, and declare the tables in the registry, `rls`.\nThen run `kysely-rls generate` and `kysely-rls migrate`.\nIf your database already has its tables, delete these files and have `kysely-rls init --tenant <table>` draft them.',
    )
  }
  for (const warning of warnings) shell.note(`warning: ${warning}`)
  return EXIT.clean
}

export function initCommand(): Command {
  return new Command('init')
    .summary('write a config and a first registry')
    .description(
      "Writes rls.config.ts and a first registry, rls.ts, in this folder. With --tenant it drafts the whole registry from the database's foreign keys. It overwrites nothing, and changes nothing in the database.",
    )
    .option('--tenant <table>', 'the table of tenants, from which to draft the registry')
    .option(
      '--folder <path>',
      'where the migrations are (default: where the project has them, else migrations)',
    )
    .option('--role <name>', "the role that statements run as (default: the package's name and _user)")
    .addOption(urlOption())
    .addHelpText('after', examples('init', 'init --tenant orgs', 'init --folder src/db/migrations'))
    .action(action(run))
}
