import type { Node, RangeVar } from 'libpg-query'
import { namesOf, nodesOf } from '../../../analysis/expression/parse-tree.js'
import type { Relation } from '../../../catalog/catalog.js'
import { REACHES_OUT, RUNS_SQL } from './built-ins.js'
import { type Change, type Frame, forRow, repeatedly, type WriteCommand } from './machine.js'
import { nameOf, relationsNamed, routinesCalled } from './names.js'
import { allows, storedRows } from './read.js'
import { guess, joinTaints, type Taint, taintOf, taintOfRows, type Value, valuesOf } from './value.js'

const WRITES: Readonly<Record<string, readonly WriteCommand[]>> = {
  InsertStmt: ['insert'],
  UpdateStmt: ['update'],
  DeleteStmt: ['delete'],
  MergeStmt: ['insert', 'update', 'delete'],
}
const HARMLESS = /^(Select|Return|Notify|Insert|Update|Delete|Merge|Lock)Stmt$/

/**
 * For code that cannot be read at all, such as dynamic SQL. With the attacker's own rights it can do nothing that
 * the attacker's statements cannot. With others it may read every table, and write any unless it is STABLE.
 */
export function unreadable(frame: Frame, what: string): Taint | undefined {
  const { run, identity, volatile } = frame
  if (volatile) run.outside.add(what)
  if (identity === run.caller.identity) return undefined
  if (volatile) run.unknown.add(what)
  return new Map(
    run.schema.model.catalog.relations.map((table) => [table, frame.formula.guess('Bool', [], what)]),
  )
}

function writeAnything(
  table: Relation,
  command: WriteCommand,
  any: (vars: readonly string[]) => Value,
  frame: Frame,
): void {
  const given = (vars: readonly string[]): Change['given'] =>
    new Map(
      command === 'delete' ? [] : table.columns.map(({ name }) => [name, any([...frame.vars, ...vars])]),
    )
  const maybe = (vars: readonly string[]): string => any([...frame.vars, ...vars]).isNull
  const changes: Change[] =
    command === 'insert' || table.view
      ? [{ vars: [], guard: maybe([]), given: given([]) }]
      : storedRows(table, frame).map((old) => {
          const reached = allows(table, command, 'using', old.at, forRow(frame, old))
          return {
            vars: old.vars,
            guard: frame.formula.all(old.guard, reached, maybe(old.vars)),
            old,
            given: given(old.vars),
          }
        })
  frame.machine.write(table, command, changes, frame)
}

export function opaque(tree: unknown, outer: Frame, what: string): Value {
  const { formula, machine, run } = outer
  const frame = { ...outer, certain: false }
  const nodes: Node[] = nodesOf(tree).map(({ node }) => node)
  const words = new Set(nodes.flatMap((node) => ('ColumnRef' in node ? namesOf(node.ColumnRef.fields) : [])))
  for (const node of nodes) if ('ParamRef' in node) words.add(`$${node.ParamRef.number}`)
  const inScope = [
    ...frame.levels
      .flat()
      .flatMap((source) =>
        valuesOf(source).filter(
          (_, at) => words.has(source.names[at] ?? '') || words.has(source.alias) || words.has('*'),
        ),
      ),
    ...[...frame.variables].flatMap(([name, value]) => (words.has(name.replace(/^.*\./, '')) ? value : [])),
    ...frame.bound.values(),
  ]
  let taint = joinTaints(formula, [
    taintOf(formula, inScope),
    ...[...frame.commonTables.values()].map((rows) => taintOfRows(formula, rows)),
  ])
  const add = (more: Taint | undefined): void => {
    taint = joinTaints(formula, [taint, more])
  }
  const any = (vars: readonly string[]): Value => guess(formula, vars, what, taint)
  const parts = nodes.map(
    (node) => Object.entries(node)[0] as [string, { relation?: RangeVar; onConflictClause?: object }],
  )
  const targets = parts.flatMap(([kind, { relation }]) => (WRITES[kind] && relation) || [])
  repeatedly(frame, () => {
    for (const name of [...nodes.flatMap((node) => ('RangeVar' in node ? node.RangeVar : [])), ...targets])
      for (const relation of relationsNamed(name, frame)) {
        if (!frame.stack.includes(`view ${relation.id}`))
          add(taintOfRows(formula, machine.read(relation, frame)))
      }
    for (const node of nodes) {
      const [kind = ''] = Object.keys(node)
      if (kind.endsWith('Stmt') && !HARMLESS.test(kind)) add(unreadable(frame, what))
      if (kind === 'VariableSetStmt') run.unknown.add('a SET statement in a function')
      if (!('FuncCall' in node)) continue
      const name = nameOf(node.FuncCall)
      if (REACHES_OUT.test(name)) run.outside.add(name)
      if (RUNS_SQL.test(name)) add(unreadable(frame, `a call of ${name}`))
      if (name === 'set_config') run.unknown.add('a call of set_config that may change the context')
      for (const routine of routinesCalled(node.FuncCall, frame))
        add(
          taintOfRows(
            formula,
            machine.invoke(
              routine,
              routine.parameters.map(() => any(frame.vars)),
              frame,
            ),
          ),
        )
    }
    for (const [kind, { relation, onConflictClause }] of parts) {
      const commands = [...(WRITES[kind] ?? []), ...(onConflictClause ? (['update'] as const) : [])]
      for (const table of relation && commands.length > 0 ? relationsNamed(relation, frame) : [])
        for (const command of commands) writeAnything(table, command, any, frame)
    }
  })
  return any(frame.vars)
}
