import { printable } from '../../../base/portable-sql.js'
import { RlsError } from '../../../base/rls-error.js'
import { displayName, displayRelation } from '../../../base/sql-text.js'
import { isGeneratedName, OPENING_NAME } from '../../../ddl/generated-policies.js'
import type { Facts, FoundPolicy } from '../undo/read-facts.js'

function overlap(a: FoundPolicy, b: FoundPolicy): boolean {
  return a.command === '*' || b.command === '*' || a.command === b.command
}

/**
 * Permissive policies are joined by OR, so beside `using (true)` any other one stops limiting. The registry
 * refuses such a policy of its own, but for those that it generates.
 */
export function refuseOverridden(migration: string, before: Facts, after: Facts): void {
  const overridden = [...after.relations].flatMap(([key, table]) => {
    const earlier = before.relations.get(key)?.policies ?? []
    const isNew = ({ id }: FoundPolicy): boolean => !earlier.some((policy) => policy.id === id)
    const permissive = table.policies.filter((policy) => policy.permissive)
    const opening = permissive.filter((policy) => isNew(policy) && OPENING_NAME.test(policy.name))
    const relation = table.schema === 'public' ? displayName(table.name) : displayRelation(table)
    return permissive
      .filter((policy) => !isNew(policy) && !isGeneratedName(policy.name))
      .filter((policy) => opening.some((open) => overlap(open, policy)))
      .map(({ name }) => `${displayName(name)} on ${relation}`)
  })
  if (overridden.length === 0) return
  throw new RlsError(
    'RLS_MIGRATION_INVALID',
    `Migration ${migration} stopped. isolateBy would open to the whole tenant what a hand-written permissive policy limits: ${printable(overridden.join(', '))}. Narrow its \`allow\` (such as { allow: 'none' }) and generate this migration again, or drop that policy first.`,
  )
}
