import { may } from '../../../analysis/access/privileges.js'
import { isContext } from '../../../analysis/expression/bindings.js'
import { type Expression, partsOf } from '../../../analysis/expression/expression.js'
import { searchPathOf } from '../../../analysis/expression/expression-reader.js'
import { statementsOf } from '../../../analysis/expression/routine-body.js'
import { usesOf } from '../../../analysis/expression/statement-uses.js'
import { tellsCallersApart } from '../../../analysis/expression/unfiltered-reads.js'
import { displayRelation, quoteLiteral, quoteRelation } from '../../../base/sql-text.js'
import type { Relation, Routine } from '../../../catalog/catalog.js'
import { readFailure } from '../read-failure.js'
import { scriptOf } from '../script.js'
import type { AttemptVerdict } from '../verification.js'
import type { MadePair, Stage } from './made-owners.js'
import { stepsOf } from './made-separation.js'
import type { Subject } from './subject.js'

/** A shorter value may turn up in any row by chance. */
const MIN_MARK = 8

/** The tables that a function inserts into or updates. */
function writtenBy({ kinds: { model } }: Subject, routine: Routine): Relation[] {
  return statementsOf(model.parser, routine)
    .flatMap((statement) => usesOf(model.parser, statement))
    .filter((use) => use.kind === 'relation' && (use.command === 'insert' || use.command === 'update'))
    .flatMap(
      ({ qualifier, name }) =>
        model.index.findRelation(name, qualifier === undefined ? searchPathOf(routine) : [qualifier]) ?? [],
    )
}

/** The tables without row-level security that the role can read, and that the table's triggers write to. */
export function logsOf(subject: Subject): Relation[] {
  const { kinds, table, identity } = subject
  const fired = new Set(
    table.triggers.filter(({ state }) => state === 'enabled').map(({ routine }) => routine),
  )
  const written = kinds.model.catalog.routines
    .filter(({ id }) => fired.has(id))
    .flatMap((routine) => writtenBy(subject, routine))
  return [...new Set(written)].filter(
    (log) =>
      !log.enabled &&
      log !== table &&
      kinds.model.graph.uses(identity, log.schema) &&
      may(identity, log, 'select'),
  )
}

/** Looks in each of those tables for a key of the victim's, which its row's triggers may have copied there. */
export async function judgeLogs(stage: Stage, { intruder, victim }: MadePair): Promise<AttemptVerdict[]> {
  const { run, subject } = stage
  const marks = subject.kinds
    .owningColumns(subject.table)
    .flatMap((name) => victim.rows[0]?.values.get(name) ?? [])
    .filter(({ length }) => length >= MIN_MARK)
  const verdicts: AttemptVerdict[] = []
  for (const log of logsOf(subject)) {
    const about = { attempt: 'select', path: displayRelation(log), via: 'trigger' } as const
    const found =
      marks.map((mark) => `strpos((log.*)::text, ${quoteLiteral(mark)}) > 0`).join(' or ') || 'false'
    const statement = `select * from ${quoteRelation(log)} log where ${found} limit 1`
    const { caller } = intruder.made
    const read = await run.sandbox.attempt(async () => {
      await run.sandbox.become(caller)
      return await run.sandbox.rows(statement)
    })
    if (read.ok && read.value.length > 0) {
      const script = scriptOf(caller, { sql: statement }, stepsOf(stage, [intruder, victim]))
      const reason = "one tenant can read what a trigger copied from another tenant's row"
      verdicts.push({
        ...about,
        verdict: 'leaks',
        reason,
        as: intruder.contexts[0]?.name ?? '',
        statement,
        script,
      })
    } else {
      const reason = read.ok
        ? 'a trigger writes there, and no policy guards what it writes'
        : readFailure(read).reason
      verdicts.push({ ...about, verdict: 'untested', reason })
    }
  }
  return verdicts
}

function checksCaller(body: Expression): boolean {
  const guardsOf = (part: Expression): readonly Expression[] =>
    part.kind === 'query'
      ? part.conditions
      : part.kind === 'case' || (part.kind === 'and' && part.exit)
        ? part.args
        : []
  return partsOf(body).some((part) => guardsOf(part).some((guard) => tellsCallersApart(guard, isContext)))
}

/**
 * A definer function that writes to a table of members for any tenant that it is given goes around the policies.
 * Calling it could do anything, so it is only named.
 */
export function uncheckedFunctions(subject: Subject): AttemptVerdict[] {
  const { kinds, table, identity, pointers, givesAccess } = subject
  const { catalog, graph, reader } = kinds.model
  const types = table.columns
    .filter(({ name }) => pointers.some(({ columns }) => columns.includes(name)))
    .map(({ type }) => type)
  return (givesAccess ? catalog.routines : [])
    .filter(
      (routine) =>
        routine.definer &&
        graph.uses(identity, routine.schema) &&
        may(identity, routine, 'execute') &&
        routine.signature
          .split(/,\s*/)
          .some((argument) => types.some((type) => argument === type || argument.endsWith(` ${type}`))) &&
        writtenBy(subject, routine).includes(table) &&
        !checksCaller(reader.routine(routine)),
    )
    .map((routine) => ({
      attempt: 'insert',
      path: displayRelation(routine),
      via: 'function',
      verdict: 'untested',
      reason: 'this security definer function takes a key and writes here, with no check of its caller',
    }))
}
