import type { Kysely } from 'kysely'
import { roleCreationSql } from '../../../ddl/role-sql.js'
import { type MigrationFile, readScript, type Script } from '../../files/migration-file.js'
import { relationsNamed } from '../../files/named-relations.js'
import { runEach, runSql } from '../run-sql.js'
import { applyUndo, describeUndo, planUndo } from '../undo/plan-undo.js'
import { type Facts, readFacts } from '../undo/read-facts.js'
import { UndoStore } from '../undo/undo-store.js'
import { CarriedPolicies } from './carried-policies.js'
import { undoneColumnGrants } from './column-grants.js'
import { explainStatement } from './explain-statement.js'
import { refuseLostIndexes } from './lost-indexes.js'
import { refuseOverridden } from './overridden-policies.js'
import { setUpRolesSql } from './set-up-roles.js'

export interface ScriptRun {
  readonly name: string
  readonly file: MigrationFile
  readonly direction: 'up' | 'down'
  readonly warn: (message: string) => void
}

/** Gives what the catalog holds afterwards. */
async function runStatements(
  trx: Kysely<unknown>,
  run: ScriptRun,
  { statements, roles }: Script,
  before: Facts,
): Promise<Facts> {
  const { name, file } = run
  // A reviewer may have taken a role's block out of the file.
  const created = roles.filter((role) => statements.some((sql) => sql.includes(roleCreationSql(role.name))))
  if (created.length > 0) await runSql(trx, setUpRolesSql(created))

  const carried = new CarriedPolicies(statements, before)
  for (const statement of statements) {
    await carried.makeWayFor(trx, statement)
    try {
      await runSql(trx, statement)
    } catch (error) {
      throw explainStatement(run, statement, error, before)
    }
  }
  await runEach(trx, carried.leftOpen())

  const after = await readFacts(trx, relationsNamed(file))
  carried.refuseHandWritten(name, after)
  if (file.format > 1) refuseOverridden(name, before, after)
  return after
}

/** Runs one direction of a policy migration in `trx`, with the checks that its file leaves to the runner. */
export async function runScript(trx: Kysely<unknown>, run: ScriptRun): Promise<void> {
  const { name, file, direction, warn } = run
  const relations = relationsNamed(file)
  const down = readScript(file, 'down')
  const store = new UndoStore(trx, name, relations)
  const before = await readFacts(trx, relations)
  if (direction === 'down') {
    const undo = await store.take()
    await runStatements(trx, run, { ...down, statements: applyUndo(down.statements, undo) }, before)
    for (const message of describeUndo(name, undo)) warn(message)
    return
  }

  const after = await runStatements(trx, run, readScript(file, 'up'), before)
  if (file.format > 1) await refuseLostIndexes(trx, name, before, after)
  for (const message of undoneColumnGrants(name, down.statements, before, after)) warn(message)
  if (!(await store.save(planUndo(down, before, after)))) {
    warn(
      `Migration ${name} found grants, policies or settings that its \`down\` does not restore, and this user may create in no schema to keep a record of them. Going down will do only what the file shows.`,
    )
  }
}
