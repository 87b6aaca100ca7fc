import { RlsError } from '../../base/rls-error.js'
import { displayRelation, quoteIdentifier } from '../../base/sql-text.js'
import type { Scope } from '../scope.js'
import type { RoleFacts } from './role-facts.js'

const MIGRATE =
  'Run `kysely-rls migrate` first, or the Migrator with RlsMigrationProvider on dialect.unscoped(). If no migration is pending, as after a dump was restored on a server that lacked the roles, `kysely-rls check --sql` prints the repair.'

function listed(relations: RoleFacts['relations']): string {
  const more = relations.length > 3 ? ` and ${relations.length - 3} more` : ''
  return relations.slice(0, 3).map(displayRelation).join(', ') + more
}

function assertEveryRow(role: string, relations: RoleFacts['relations']): void {
  const refuse = (problem: string, fix: string): never => {
    throw new RlsError('RLS_BYPASS_UNCONFIGURED', `${problem}, so a bypass would silently miss rows. ${fix}`)
  }
  const closed = relations.filter((relation) => relation.closed)
  if (closed.length > 0)
    refuse(`No policy gives the bypass role ${role} every row of ${listed(closed)}`, MIGRATE)
  const restricted = relations.filter((relation) => relation.restricted)
  if (restricted.length > 0) {
    refuse(
      `A restrictive policy on ${listed(restricted)} applies to the bypass role ${role}`,
      'Declare that policy in the registry, and make sure that the bypass role is no member of a role that it names.',
    )
  }
}

/** Throws unless the database holds the scope's role to the policies or, for a bypass, frees it from them. */
export function assertRoleFits(
  { role: name, roleFrom, registry }: Scope,
  { login, role, relations, secured }: RoleFacts,
): void {
  // A user's role is made from a context value, which no message shows.
  const quoted = roleFrom === 'user' ? '<role>' : quoteIdentifier(name ?? login)
  const subject =
    roleFrom === 'user'
      ? "This user's role"
      : name === undefined
        ? `The login role ${quoted}`
        : `The role ${quoted}`
  const unsafe = (message: string): RlsError => new RlsError('RLS_ROLE_UNSAFE', message)
  const exempt = role?.superuser ? 'is a superuser' : role?.bypass ? 'has BYPASSRLS' : undefined

  if (roleFrom === 'bypass') {
    if (!role)
      throw new RlsError('RLS_BYPASS_UNCONFIGURED', `The bypass role ${quoted} does not exist. ${MIGRATE}`)
    if (!exempt && registry.bypassByPolicies) assertEveryRow(quoted, relations)
    else if (!exempt) {
      throw new RlsError(
        'RLS_BYPASS_UNCONFIGURED',
        `The bypass role lacks BYPASSRLS, so a bypass would silently miss rows. Ask an administrator for: alter role ${quoted} bypassrls;`,
      )
    }
  } else {
    const fix =
      name === undefined
        ? 'Pass a `role` to createRls() and migrate on dialect.unscoped(), or log in as an ordinary role.'
        : 'Use an ordinary role.'
    if (exempt && (roleFrom === 'user' || secured || relations.length > 0)) {
      throw unsafe(`${subject} ${exempt}, so PostgreSQL would skip every policy. ${fix}`)
    }
    const open = relations.filter((relation) => !relation.enabled)
    if (open.length > 0) {
      throw unsafe(
        `The registry protects ${listed(open)}, but in the database row-level security is off there. ${MIGRATE}`,
      )
    }
    const owned = relations.filter((relation) => relation.exempt)
    if (owned.length > 0) {
      throw unsafe(
        `${subject} has the rights of the owner of ${listed(owned)}, where RLS is not forced, so PostgreSQL would skip the policies. ${fix} Forcing the tables works too.`,
      )
    }
    if (!role) {
      throw unsafe(
        `${subject} does not exist. ${roleFrom === 'user' ? 'Create it with createUserRole().' : MIGRATE}`,
      )
    }
  }
  if (!role.settable) {
    throw new RlsError(
      'RLS_PRIVILEGE_MISSING',
      `${subject} is not one that the login may switch to. Ask an administrator for: grant ${quoted} to ${quoteIdentifier(login)};`,
    )
  }
}
