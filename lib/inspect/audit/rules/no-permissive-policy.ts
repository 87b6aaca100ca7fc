import { groupBy } from '../../../base/group-by.js'
import { displayName, sqlComment } from '../../../base/sql-text.js'
import { lines, revoke } from '../fix-sql.js'
import { at, type Rule } from '../rule.js'
import type { Access, Subject } from '../subject.js'

/** Whether the registry gives the table no policy, other than those that let a bypass or a reader in. */
function isClosedOnPurpose(subject: Subject, { table }: Access): boolean {
  const [declared, exempt] = [
    subject.declared(table),
    [subject.registry?.bypassRole, ...(subject.registry?.readers ?? [])],
  ]
  return (
    declared?.enabled === true &&
    declared.policies.every(({ roles }) => roles.length > 0 && roles.every((role) => exempt.includes(role)))
  )
}

export const noPermissivePolicy: Rule = {
  name: 'no-permissive-policy',
  severity: 'warning',
  summary: 'A table is granted and has row-level security, but no permissive policy.',
  *judge(subject) {
    const isOpen = (access: Access): boolean => subject.clausesInUse(access).length > 0
    // One role is often kept out on purpose, such as an anonymous one or the owner, while another is let in.
    for (const accesses of groupBy(subject.filtered, ({ table }) => table.id).values()) {
      const [access] = accesses
      // A partition with no policies is closed, so that statements go through its parent.
      if (!access || accesses.some(isOpen) || access.table.parents.length > 0) continue
      const { table, actor, identity, commands } = access
      if (isClosedOnPurpose(subject, access)) {
        const effect = `with no policy, so ${displayName(actor.role)} sees no rows and can write none.`
        yield {
          ...at(access, table),
          severity: 'info',
          message: `The registry declares it ${effect}`,
          cause: { key: actor.role, message: `The registry declares these tables ${effect}` },
          fix: sqlComment(
            'Nothing to do if a table is meant to be closed. To open it, give it a policy in the registry.',
          ),
        }
        continue
      }
      // Migrations made these grants, and `check` would miss them.
      const managed = subject.declared(table)?.grants.some(({ role }) => role === identity.name)
      const restrictive = subject.clauses(table, identity).some(({ policy }) => policy.kind === 'restrictive')
      yield {
        ...at(access, table),
        message: `No permissive policy applies to ${displayName(actor.role)}${restrictive ? ', and a restrictive one only narrows' : ''}, so it sees no rows and can write none.`,
        cause: {
          key: `${actor.role} ${restrictive}`,
          message: `These tables are granted to ${displayName(actor.role)}, but no permissive policy applies to it, so it sees no rows and can write none.`,
        },
        fix: managed
          ? sqlComment('Give it a permissive policy in the registry if it has none, and migrate.')
          : lines(
              sqlComment('Add a permissive policy or, if the role has no use for the table:'),
              revoke(identity, table, commands),
            ),
      }
    }
  },
}
