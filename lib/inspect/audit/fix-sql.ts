import type { Identity } from '../../analysis/access/identity.js'
import { grantsOf, IMPLIED_ROLES, type TablePrivilege } from '../../analysis/access/privileges.js'
import type { Clause } from '../../analysis/guard.js'
import { groupBy } from '../../base/group-by.js'
import { piecesOf } from '../../base/split-statements.js'
import { quoteIdentifier, quoteNames, quoteRelation, quoteRole, sqlComment } from '../../base/sql-text.js'
import type { ForeignKey, Relation, Routine } from '../../catalog/catalog.js'
import type { Command, PolicyState, TableState } from '../../policy/security-state.js'

export function lines(...statements: (string | false | undefined)[]): string {
  return [...new Set(statements.filter(Boolean))].join('\n')
}

const NAME = '"(?:[^"]|"")*"'
const REVOKE = new RegExp(String.raw`^(revoke [a-z, ]+ on )(${NAME}\.${NAME})( from (?:public|${NAME});)$`)

/** Several fixes as one script. What they share comes once, and one `revoke` names all of its tables. */
export function joinFixes(fixes: readonly string[]): string {
  const all = [...new Set(fixes.flatMap(piecesOf))]
  // A policy that one fix drops is no longer there for another to alter.
  const altersOfDropped = all
    .filter((piece) => piece.startsWith('drop policy '))
    .map((drop) => `alter ${drop.slice('drop '.length, -1)} `)
  const pieces = all.filter((piece) => !altersOfDropped.some((start) => piece.startsWith(start)))
  const alike = groupBy(pieces, (piece) => piece.replace(REVOKE, '$1$3'))
  return lines(
    ...[...alike.values()].map((same) => {
      const [, head, , tail] = REVOKE.exec(same[0] ?? '') ?? []
      return head ? `${head}${same.map((piece) => piece.replace(REVOKE, '$2')).join(', ')}${tail}` : same[0]
    }),
  )
}

/** A fix that only the user can decide on. `sql` shows one way, and does not run with the script. */
export function advice(text: string, ...sql: (string | false | undefined)[]): string {
  return sqlComment([text, lines(...sql)].filter(Boolean).join('\n'))
}

export function quoteRoutine(routine: Routine): string {
  return `${quoteRelation(routine)}(${routine.signature})`
}

export function quotePolicy({ name }: PolicyState, table: Relation): string {
  return `policy ${quoteIdentifier(name)} on ${quoteRelation(table)}`
}

/** SQL that changes a declared policy would be drift, so there the fix belongs in the registry. */
export function unlessDeclared(declared: TableState | undefined, table: Relation, fix: string): string {
  const policy = declared?.policies.find((candidate) => fix.includes(quotePolicy(candidate, table)))
  if (!policy) return fix
  return advice(
    "The registry declares this table's policies. If they were changed by hand, `kysely-rls check --sql` restores them. Otherwise change them there, to the effect of:",
    fix,
  )
}

export function alterClause(
  table: Relation,
  { policy, side }: Pick<Clause, 'policy' | 'side'>,
  text: string,
): string {
  return `alter ${quotePolicy(policy, table)} ${side === 'using' ? 'using' : 'with check'} (${text});`
}

/** A policy like `like`, for the same roles, under a name that is free. `rest` starts at its USING. */
export function addPolicy(table: Relation, like: PolicyState, command: Command, rest: string): string {
  const stem = [...like.name].slice(0, 12).join('')
  const short = Buffer.byteLength(like.name) > 50 ? stem : like.name
  let name = `${short}_${command}`
  for (let count = 2; table.policies.some((policy) => policy.name === name); count++)
    name = `${short}_${command}_${count}`
  return `create ${quotePolicy({ ...like, name }, table)} as ${like.kind} for ${command} to ${like.roles.map(quoteRole).join(', ')} ${rest};`
}

export function enableRls(table: Relation): string {
  return `alter table ${quoteRelation(table)} enable row level security, force row level security;`
}

/** Takes privileges from each role that `identity` has them through. It takes those on columns too. */
export function revoke(
  identity: Identity,
  relation: Relation,
  privileges: readonly TablePrivilege[],
): string {
  const holders = privileges
    .flatMap((privilege) => grantsOf(identity, relation, privilege))
    .map(({ role }) => role)
  return lines(
    ...holders.map((role) =>
      IMPLIED_ROLES.includes(role)
        ? `revoke ${role} from ${quoteRole(identity.holds.get(role)?.at(-1)?.member ?? identity.name)};`
        : `revoke ${privileges.join(', ')} on ${quoteRelation(relation)} from ${quoteRole(role)};`,
    ),
  )
}

/** `setColumns` limits what `on delete set null` or `set default` changes. */
export function replaceForeignKey(
  table: Relation,
  key: ForeignKey,
  target: Relation,
  setColumns = '',
): string {
  const name = quoteIdentifier(key.name)
  const timing = `${key.deferrable ? ' deferrable' : ''}${key.deferred ? ' initially deferred' : ''}`
  return lines(
    `alter table ${quoteRelation(table)} drop constraint ${name}, add constraint ${name}`,
    `  foreign key (${quoteNames(key.columns)}) references ${quoteRelation(target)} (${quoteNames(key.targetColumns)})`,
    `  on update ${key.onUpdate} on delete ${key.onDelete}${setColumns}${timing};`,
  )
}
