import type { CreateTrigStmt } from 'libpg-query'
import { namesOf } from '../../../analysis/expression/parse-tree.js'
import { remember } from '../../../analysis/remember.js'
import { sqlTokens } from '../../../base/sql-tokens.js'
import type { Relation, Trigger } from '../../../catalog/catalog.js'
import { and, FALSE, not, or, type Term, TRUE } from '../logic/terms.js'
import { type Frame, forRow, isolated, type WriteCommand } from './machine.js'
import { columnNames } from './read.js'
import { textValue } from './types.js'
import { type Cells, choose, guess, isTrue, lazily, listed, type Value } from './value.js'

/** These compiled triggers change only the columns that their arguments name. */
const STAMPING = /^(moddatetime|insert_username|tsvector_update_trigger(_column)?)$/

/** The statement in front of the function's source. Its arguments are the last thing in it. */
const statementOf = remember(({ source }: Trigger): string => {
  let executes = false
  for (const { kind, text, end } of sqlTokens(source)) {
    executes ||= kind === 'word' && text === 'execute'
    if (executes && kind === 'symbol' && text === ')') return source.slice(0, end)
  }
  return source
})

export interface Firing {
  readonly table: Relation
  readonly command: WriteCommand
  readonly timing: Trigger['timing']
  /** Undefined for the triggers of a statement. */
  readonly row?: {
    readonly old: Cells | undefined
    readonly at: Cells
    readonly names: (column: string) => Term
  }
}

function triggersOf(
  { table, command, timing, row }: Firing,
  { run }: Frame,
): { trigger: Trigger; always: boolean }[] {
  const { index } = run.schema.model
  const fires = (trigger: Trigger): boolean =>
    trigger.state === 'enabled' && trigger.timing === timing && trigger.forEachRow === (row !== undefined)
  const own = table.triggers.filter((trigger) => fires(trigger) && trigger.commands.includes(command))
  // A partition may have triggers of its own, and a row that moves between two is deleted and inserted.
  const others = (row ? index.descendants(table) : [])
    .flatMap(({ triggers }) => triggers)
    .filter((trigger) => fires(trigger) && (command === 'update' || trigger.commands.includes(command)))
  const byName = new Map(
    [...others, ...own].map((trigger) => [`${trigger.name} ${trigger.routine}`, trigger]),
  )
  return [...byName.values()]
    .map((trigger) => ({ trigger, always: own.includes(trigger) }))
    .sort((a, b) => (namesKey(a.trigger) < namesKey(b.trigger) ? -1 : 1))
}

function namesKey({ name }: Trigger): string {
  return name.replace(/^"|"$/g, '')
}

function firesWhen({ columns, whenClause }: CreateTrigStmt, firing: Firing, at: Cells, frame: Frame): Term {
  const { table, command, row } = firing
  const names = columnNames(table)
  const generated = (name: string): boolean =>
    table.columns.some((column) => column.name === name && column.generated)
  const unsure = (): Term => frame.formula.guess('Bool', frame.vars, 'the columns of a trigger')
  const named = namesOf(columns).map((name) => (row && !generated(name) ? row.names(name) : unsure()))
  const sources = [
    { alias: 'new', names, at },
    { alias: 'old', names, at: row?.old ?? listed([]) },
  ]
  const passes = whenClause ? isTrue(frame.machine.value(whenClause, isolated(frame, sources))) : TRUE
  return and(command === 'update' && named.length > 0 ? or(...named) : TRUE, passes)
}

/** Runs the triggers in order. It gives the row as they leave it, and when they let it through. */
export function fire(firing: Firing, outer: Frame): { at: Cells; kept: Term } {
  const { table, command, timing, row } = firing
  const { formula, run, machine } = outer
  const { parser, catalog } = run.schema.model
  const names = columnNames(table)
  let at = row?.at ?? listed([])
  let kept = TRUE
  for (const { trigger, always } of triggersOf(firing, outer)) {
    const [statement] = parser.statements(statementOf(trigger)) ?? []
    const create = statement && 'CreateTrigStmt' in statement ? statement.CreateTrigStmt : undefined
    const routine = catalog.routines.find(({ id }) => id === trigger.routine)
    const what = `the trigger ${trigger.name}`
    const sure = always && create ? TRUE : formula.guess('Bool', outer.vars, what)
    const fires = formula.all(kept, sure, always && create ? firesWhen(create, firing, at, outer) : TRUE)
    if (fires === FALSE) continue
    const before = at
    const asRecord = (cells: Cells | undefined): Value => ({
      isNull: cells ? FALSE : TRUE,
      term: '0',
      fields: { names, at: cells ?? listed([]) },
    })
    let result: Value
    if (routine?.definition) {
      const texts = {
        tg_op: command.toUpperCase(),
        tg_when: timing.toUpperCase(),
        tg_level: row ? 'ROW' : 'STATEMENT',
      }
      const variables = new Map<string, Value>([
        ['new', asRecord(row && command !== 'delete' ? at : undefined)],
        ['old', asRecord(row?.old)],
        ...Object.entries(texts).map(([name, text]): [string, Value] => [
          name,
          { ...textValue(outer, text), literal: undefined },
        ]),
      ])
      // Other rows of the statement may have been written by now. A deferred trigger may not run at all.
      if (run.world.timeless) run.state = [...run.state]
      const frame = { ...forRow(outer, { vars: [], guard: fires }), certain: !create?.deferrable }
      result = machine.invoke(routine, [], frame, variables).rows[0]?.at(0) as Value
    } else {
      const stamps = STAMPING.test(namesOf(create?.funcname).at(-1) ?? '')
      if (routine && !stamps) {
        run.unknown.add(`${what}, which is written in ${routine.language}`)
        run.outside.add(routine.name)
      }
      const changes = (name: string): boolean => !stamps || namesOf(create?.args).includes(name)
      const cells = lazily((place) =>
        changes(names[place] ?? '') ? guess(formula, outer.vars, what) : before(place),
      )
      result = { ...asRecord(cells), isNull: stamps ? FALSE : formula.guess('Bool', outer.vars, what) }
    }
    if (timing !== 'before' || !row) continue
    kept = formula.all(kept, not(and(fires, result.isNull)))
    const returned = (place: number): Value =>
      result.fields?.names.length === names.length
        ? result.fields.at(place)
        : guess(formula, outer.vars, what, result.taint)
    if (command !== 'delete') at = lazily((place) => choose(formula, fires, returned(place), before(place)))
  }
  return { at, kept }
}
