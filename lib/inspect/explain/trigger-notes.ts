import { displayRoutine } from '../../analysis/access/actor.js'
import { NEED_PARTS, type Need } from '../../analysis/access/need.js'
import { NeedFinder } from '../../analysis/access/needs.js'
import { sqlState } from '../../base/sql-state.js'
import { displayName, displayNames, displayRelation } from '../../base/sql-text.js'
import { readCatalog } from '../../catalog/read-catalog.js'
import type { Command } from '../../policy/security-state.js'
import type { TableCaller } from './table-caller.js'

function describeNeed(need: Need): string {
  if (need.kind === 'schema' || need.kind === 'operators')
    return `usage on schema ${displayName(need.object.name)}`
  if (need.kind === 'function') return `execute on ${displayRoutine(need.object)}`
  const object = displayRelation(need.object)
  if (need.kind === 'sequence') return `usage on sequence ${object}`
  if (need.kind === 'policy') return `a policy that allows an insert into ${object}`
  return `${need.command}${need.columns.length > 0 ? ` (${displayNames(need.columns)})` : ''} on ${object}`
}

/** A trigger runs with the writer's rights, so a row that passes every policy may still be refused. */
export async function triggerNotes(
  { sandbox, parser, identity, table }: TableCaller,
  commands: readonly Command[],
): Promise<string[]> {
  const writes = commands.filter((command) => command !== 'select')
  // Following a trigger takes the whole catalog, so that is read only where one may fire.
  const mayFire = table.partitioned || table.triggers.some(({ state }) => state === 'enabled')
  if (writes.length === 0 || !mayFire) return []
  const catalog = await readCatalog(sandbox.db, NEED_PARTS, { settings: { lock_timeout: '100' } }).catch(
    (error) => {
      // A lock on some unrelated table must not cost the verdict.
      if (sqlState((error as Error).cause) !== '55P03') throw error
    },
  )
  if (!catalog) return ['The triggers were not followed, because another session keeps a table locked.']
  const live = catalog.relations.find(({ id }) => id === table.id)
  if (!live) return []
  const finder = new NeedFinder(catalog, parser)
  const notes = writes
    .flatMap((command) => finder.unmet(identity.name, live, command))
    .filter(({ kind, path }) => kind !== 'operators' && path[0]?.startsWith('trigger '))
    .map(
      (need) =>
        `The ${need.path[0]} needs ${describeNeed(need)}, which ${displayName(need.role)} lacks. The statement ${need.certain ? 'fails' : 'may fail'} there, whatever the policies say.`,
    )
  return [...new Set(notes)]
}
