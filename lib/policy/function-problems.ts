import { displayRelation, quoteRelation } from '../base/sql-text.js'
import { callsFunction } from './calls-function.js'
import type { FunctionState, RelationName, TableState } from './security-state.js'
import { tablesRead, tablesWritten } from './tables-read.js'

/** What runs when a table is read or a function is called: its SQL, under a name for messages. */
interface Source {
  readonly label: string
  readonly texts: readonly string[]
}

const displayFunction = (routine: RelationName): string => `${displayRelation(routine)}()`

/**
 * FORCE binds an owner that is no superuser. The function would then work on a developer's server, and on
 * a managed one see too few rows, with no error.
 */
function findForcedUses(
  functions: readonly FunctionState[],
  tables: readonly TableState[],
  defaultSchema: string,
): string[] {
  const forced = new Set(tables.filter((table) => table.forced).map(quoteRelation))
  return functions
    .filter(({ definer }) => definer)
    .flatMap((routine) => {
      const user = routine.lists
        ? `${displayRelation(routine.lists)}: membership()'s \`where\``
        : `${displayFunction(routine)} is \`definer\` and`
      // The functions that it calls run as its owner too.
      const running = new Set([routine])
      for (const { body } of running)
        for (const callee of functions)
          if (!callee.definer && callsFunction(body, callee)) running.add(callee)
      return [...running]
        .flatMap(({ body, searchPath }) =>
          (searchPath.length > 0 ? searchPath : [defaultSchema]).flatMap((schema) => [
            ...tablesRead(body, schema).tables,
            ...tablesWritten(body, schema),
          ]),
        )
        .filter((table) => forced.has(quoteRelation(table)))
        .map(
          (table) =>
            `${user} uses ${displayRelation(table)}, whose policies bind an owner that is no superuser: declare that table with { force: false }`,
        )
    })
}

/** PostgreSQL finds no recursion through a function until the stack overflows. */
function findEndlessCalls(
  functions: readonly FunctionState[],
  tables: readonly TableState[],
  defaultSchema: string,
): string[] {
  const invokers = functions
    .filter(({ definer }) => !definer)
    .map((routine) => ({ routine, label: displayFunction(routine), texts: [routine.body] }))
  if (invokers.length === 0) return []
  const byTable = new Map(
    tables.map((table): [string, Source] => {
      const texts = table.policies.flatMap(({ command, using }) =>
        using && (command === 'all' || command === 'select') ? using : [],
      )
      return [quoteRelation(table), { label: displayRelation(table), texts }]
    }),
  )
  const next = ({ texts }: Source): Source[] =>
    texts.flatMap((text) => [
      ...tablesRead(text, defaultSchema).tables.flatMap((table) => byTable.get(quoteRelation(table)) ?? []),
      ...invokers.filter(({ routine }) => callsFunction(text, routine)),
    ])

  return invokers.flatMap((start) => {
    // A function that only calls itself may well stop.
    const paths = new Map(
      next(start)
        .filter((source) => source !== start)
        .map((source) => [source, [start.label, source.label]]),
    )
    for (const [source, path] of paths) {
      if (source === start)
        return `${start.label} would call itself without end, through the policies of a table that it reads: ${path.join(' to ')}. Give it \`definer: true\``
      for (const target of next(source)) if (!paths.has(target)) paths.set(target, [...path, target.label])
    }
    return []
  })
}

/** What would go wrong between the registry's functions and its tables. */
export function functionProblems(
  functions: readonly FunctionState[],
  tables: readonly TableState[],
  defaultSchema: string,
): string[] {
  const names = functions.map(displayFunction)
  const twice = names.filter((name, at) => names.indexOf(name) !== at)
  return [
    ...twice.map((name) => `the function ${name} is declared twice: rename one`),
    ...findForcedUses(functions, tables, defaultSchema),
    ...findEndlessCalls(functions, tables, defaultSchema),
  ]
}
