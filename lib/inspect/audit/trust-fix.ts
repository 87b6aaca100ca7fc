import { grantsOf, may } from '../../analysis/access/privileges.js'
import { bindingsOf } from '../../analysis/expression/bindings.js'
import { isUniqueAlone } from '../../analysis/keys.js'
import {
  displayNames,
  displayRelation,
  quoteNames,
  quoteRelation,
  quoteRole,
  sqlComment,
} from '../../base/sql-text.js'
import { stringLiteral } from '../../base/typescript-text.js'
import { advice, lines, revoke } from './fix-sql.js'
import type { Access, Subject } from './subject.js'
import { type Edit, type Trust, writesOwnRows } from './trust.js'

/** The role keeps its privileges on the other columns. */
function narrowGrants({ identity, table }: Access, { command, columns }: Edit): string {
  const kept = table.columns
    .map(({ name }) => name)
    .filter((name) => !columns.includes(name) && may(identity, table, command, name))
  const [holder] = grantsOf(identity, table, command)
  return lines(
    revoke(identity, table, [command]),
    command === 'update' &&
      holder &&
      kept.length > 0 &&
      `grant update (${quoteNames(kept)}) on ${quoteRelation(table)} to ${quoteRole(identity.name)};`,
  )
}

/** Whether the app may need these writes, as it does where the creator of a team then adds itself. */
function isNeeded(
  subject: Subject,
  access: Access,
  edits: readonly Edit[],
  peers: readonly Trust[],
): boolean {
  if (edits.some(({ command }) => subject.guard(access, command).permissive.length > 1)) return true
  if (!edits.some(({ command }) => command === 'insert')) return false
  // Only a table of memberships can do without inserts. Others hold the users' own data, such as their profiles.
  const listsMembers = ({ lookup }: Trust): boolean =>
    lookup.identity.length > 0 && !lookup.identity.some((name) => isUniqueAlone(access.table, name))
  if (!peers.some(listsMembers)) return true
  const opened = peers
    .filter(({ trusting, clause }) =>
      bindingsOf(clause.expression).some(({ column }) => isUniqueAlone(trusting.table, column)),
    )
    .map(({ trusting }) => trusting.table)
  const keys = access.table.foreignKeys.filter(({ columns }) =>
    edits.some((edit) => edit.columns.some((name) => columns.includes(name))),
  )
  return [...opened, ...subject.index.relations(keys.map(({ target }) => target))].some((table) =>
    access.actor.can('insert', table),
  )
}

/** The `references` that would check the edited keys of a declared table. One to a table with no policies checks nothing. */
function referencesFor(
  subject: Subject,
  { table }: Access,
  edits: readonly Edit[],
  peers: readonly Trust[],
): string[] {
  const edited = edits.flatMap(({ columns }) => columns)
  return (subject.declared(table) ? table.foreignKeys : []).flatMap(({ columns, target, targetColumns }) => {
    const [parent] = subject.index.relations([target])
    const [column = ''] = columns
    if (!parent?.enabled || columns.length > 1 || !edited.includes(column)) return []
    // To see a row is all that it asks, so it is no guard where the key opens more than the sight of that row.
    const opensMore = ({ trusting, clause, lookup }: Trust): boolean =>
      lookup.keys.includes(column) && (trusting.table !== parent || clause.policy.command !== 'select')
    if (peers.some(opensMore)) return []
    const name = parent.schema === subject.registry?.defaultSchema ? parent.name : displayRelation(parent)
    return `.references(${stringLiteral(column)}, ${stringLiteral(`${name}.${targetColumns[0]}`)})`
  })
}

export function mendTrust(
  subject: Subject,
  access: Access,
  edits: readonly Edit[],
  peers: readonly Trust[],
): string {
  const [view] = access.views
  const columns = displayNames([...new Set(edits.flatMap((edit) => edit.columns))])
  const isPlain = edits.every(({ command }) => writesOwnRows(subject, access, command, peers))
  const references = referencesFor(subject, access, edits, peers).join('')
  const declare = `Declare ${references} on ${displayRelation(access.table)}, so that a write can name only a row that the caller already sees.`
  const withhold = subject.declared(access.table)
    ? `\nIf tenants need not write ${columns}, list the other columns in .columns({ ${edits.map(({ command }) => `${command}: […]`).join(', ')} }), and write it in a bypass.`
    : ''
  if (!isPlain || isNeeded(subject, access, edits, peers))
    return advice(
      `${references ? `${declare} Or have` : 'Have'} the policies for these writes check that the caller already has a right to what ${columns} names. Add a new tenant's first member in a security definer function or trigger.${withhold}`,
    )
  return lines(
    sqlComment(
      `${references ? `${declare} Or make` : 'Make'} these writes through a bypass, or under a policy that checks who grants what.`,
    ),
    ...edits.map((edit) =>
      view ? revoke(access.actor.identity, view, [edit.command]) : narrowGrants(access, edit),
    ),
  )
}
