import { invalidArgument, isRecord } from '../../base/invalid-argument.js'
import { RlsError } from '../../base/rls-error.js'
import { displayRelation } from '../../base/sql-text.js'
import type { RewriteRule } from '../../catalog/catalog.js'
import { readRelations } from '../../catalog/read-catalog.js'
import { settingProblem } from '../../context/context-field.js'
import { type Command, compareText } from '../../policy/security-state.js'
import { bypassCaller, type Caller, contextCaller } from '../../sandbox/caller.js'
import { inSandbox } from '../../sandbox/sandbox.js'
import { conclude } from './conclude.js'
import type { ExplainOptions } from './explain-options.js'
import type { Explanation } from './explanation.js'
import { vocabularyOf } from './judge-check.js'
import { missingSequenceGrants, missingTableGrants } from './missing-grants.js'
import { checkValues, planningError } from './plan-statement.js'
import { boundaryNotes, grantNotes } from './registry-notes.js'
import { runChecks } from './run-checks.js'
import { Spelling } from './spelling.js'
import { conflictUpdates, type ResolvedStatement, resolveStatement } from './statement.js'
import { statementSql } from './statement-sql.js'
import { becomeCaller, startInspection, type TableCaller } from './table-caller.js'
import { triggerNotes } from './trigger-notes.js'

function callerOf<DB>({ rls, context, role, settings = {}, bypass }: ExplainOptions<DB>): Caller {
  const base = contextCaller(rls, context === undefined && !rls ? null : context, role)
  if (!isRecord(settings)) throw invalidArgument('`settings` must be an object of texts by name.')
  const declared = Object.keys(base.settings).map((name) => name.toLowerCase())
  for (const [name, text] of Object.entries(settings)) {
    if (declared.includes(name.toLowerCase())) {
      throw invalidArgument(
        `The setting ${JSON.stringify(name)} is a context field's: pass it in \`context\`.`,
      )
    }
    if (settingProblem(name) || typeof text !== 'string' || text.includes('\0')) {
      throw invalidArgument(
        `The setting ${JSON.stringify(name)} must have a name such as app.tenant_id, and text as its value.`,
      )
    }
  }
  const caller = { role: base.role, settings: { ...base.settings, ...settings } }
  const chosen = bypass === true ? bypassCaller(rls, caller) : caller
  if (chosen) return chosen
  throw new RlsError(
    'RLS_BYPASS_UNCONFIGURED',
    'There is no bypass to explain: pass `bypass` to createRls(), then migrate.',
  )
}

/** BEFORE row triggers and rules may change or drop a row before the policies see it. */
async function interceptors(
  { sandbox, table }: TableCaller,
  commands: readonly Command[],
): Promise<string[]> {
  const partitions = table.partitioned
    ? await readRelations(sandbox.db, ['triggers'], { partitionsOf: table.id })
    : []
  const triggers = [table, ...partitions]
    .flatMap((member) => member.triggers)
    .filter(({ timing, forEachRow }) => timing === 'before' && forEachRow)
  const labels = (kind: string, all: readonly RewriteRule[]): string[] =>
    all
      .filter((one) => one.state === 'enabled' && one.commands.some((command) => commands.includes(command)))
      .map(({ name }) => `${kind} ${name}`)
  return [...new Set([...labels('rule', table.rules), ...labels('trigger', triggers)])].sort(compareText)
}

async function caveats(asking: TableCaller, statement: ResolvedStatement): Promise<string[]> {
  const { command, values, conflict } = statement
  const upserts = conflictUpdates(statement).length > 0
  const commands: Command[] = upserts ? [command, 'update'] : [command]
  const notes = (await interceptors(asking, commands)).map(
    (label) => `The ${label} was not run. If it changes or skips the row, the outcome may differ.`,
  )
  notes.push(...(await triggerNotes(asking, commands)))
  if (command === 'update' && values.size === 0)
    notes.push('With no values, the row was judged as unchanged.')
  if (conflict && !upserts) notes.push('If a row conflicts, even a hidden one, nothing is inserted.')
  return notes
}

/**
 * Says whether PostgreSQL would let a context run a statement on one row, and why. The server evaluates
 * the live policies as the context's role, and the statement is never run. The answer may reveal rows
 * that the context cannot see, so it is for developers and never for the app's users.
 *
 * ```ts
 * const explanation = await explain({ db, rls, context, table: 'notes', command: 'select', key: { id: 7 } })
 * console.log(formatExplanation(explanation))
 * ```
 */
export async function explain<DB>(options: ExplainOptions<DB>): Promise<Explanation> {
  if (!isRecord(options as unknown))
    throw invalidArgument('explain() takes { db, rls, context, table, command, … }.')
  const {
    db,
    rls,
    table: name,
    context: _context,
    role,
    settings: _settings,
    bypass: _bypass,
    seenBy,
    ...asked
  } = options
  const caller = callerOf(options)
  const witness = seenBy === undefined ? undefined : contextCaller(rls, seenBy, role)

  return await inSandbox({ db, rls }, async (sandbox) => {
    const spelling = new Spelling(db, rls)
    const table = await spelling.table(sandbox, name)
    const statement = resolveStatement(asked, table, spelling)
    const asking = await becomeCaller(await startInspection(sandbox), caller, table)
    await checkValues(asking, statement)

    const missingGrants = [
      ...missingTableGrants(asking, statement),
      ...missingSequenceGrants(asking, statement),
    ]
    const planning = missingGrants.length > 0 ? undefined : await planningError(asking, statement)
    const doomed = missingGrants.length > 0 || planning !== undefined
    const { checks, notes, error } = await runChecks(asking, statement, { witness, doomed })
    return {
      ...conclude(statement, asking, {
        missingGrants,
        planningError: planning,
        checks,
        rowError: error,
      }),
      table: displayRelation(table),
      command: statement.command,
      role: asking.identity.name,
      statement: statementSql(asking, statement),
      missingGrants,
      checks,
      unset: vocabularyOf(asking)
        .fields.filter(({ setting }) => caller.settings[setting] === '')
        .map((field) => field.name),
      notes: [
        ...notes,
        ...boundaryNotes(asking, checks),
        ...grantNotes(asking, missingGrants),
        ...(await caveats(asking, statement)),
      ],
    }
  })
}
