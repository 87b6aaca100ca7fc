import type { FuncCall, RangeVar } from 'libpg-query'
import { namesOf } from '../../../analysis/expression/parse-tree.js'
import { remember } from '../../../analysis/remember.js'
import { groupBy } from '../../../base/group-by.js'
import type { Catalog, Relation, Routine } from '../../../catalog/catalog.js'
import type { RelationName } from '../../../policy/security-state.js'
import type { Frame } from './machine.js'

const routinesByName = remember((catalog: Catalog) => groupBy(catalog.routines, ({ name }) => name))
const relationsByName = remember((catalog: Catalog) => groupBy(catalog.relations, ({ name }) => name))

/** Where the caller's `search_path` decides, a name may mean the object of any schema. */
function inPath<T extends RelationName>(
  all: readonly T[] = [],
  schema: string | undefined,
  { path }: Frame,
): T[] {
  const schemas = schema === undefined ? path : [schema]
  if (schemas === undefined) return [...all]
  return schemas.flatMap((name) => all.filter((object) => object.schema === name || name === '$user'))
}

/** What the name may mean. There are none for a table of PostgreSQL's own. */
export function relationsNamed({ schemaname, relname = '' }: RangeVar, frame: Frame): Relation[] {
  const found = inPath(relationsByName(frame.run.schema.model.catalog).get(relname), schemaname, frame)
  return [...new Set(frame.path && !frame.path.includes('$user') ? found.slice(0, 1) : found)]
}

export function nameOf({ funcname }: FuncCall): string {
  return namesOf(funcname).at(-1) ?? ''
}

/** The functions that a call may mean. Those that an extension has compiled count as PostgreSQL's own. */
export function routinesCalled({ funcname, args = [] }: FuncCall, frame: Frame): Routine[] {
  const [name = '', schema] = namesOf(funcname).reverse()
  const named = inPath(routinesByName(frame.run.schema.model.catalog).get(name), schema, frame)
  const takes = ({ parameters, defaults, definition }: Routine): boolean =>
    args.length >= parameters.length - defaults &&
    (args.length <= parameters.length || isVariadic(definition))
  return [...new Set(named)].filter(
    (routine) => takes(routine) && !(routine.fromExtension && !routine.definition),
  )
}

export function isVariadic(definition: string | null): boolean {
  return /^[^\n]*[( ]VARIADIC /.test(definition ?? '')
}
