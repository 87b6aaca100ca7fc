import { readsEveryRow } from '../../../analysis/access/every-row.js'
import { mayOnWhole } from '../../../analysis/access/privileges.js'
import { displayName, displayRelation, sqlComment } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import type { Rule } from '../rule.js'
import type { Subject } from '../subject.js'

/** Whether `pg_dump --role=<name> --enable-row-security` would give every row of `tables`. */
function dumps({ graph }: Subject, name: string, tables: readonly Relation[]): boolean {
  const identity = graph.identity(name)
  return tables.every(
    (table) =>
      graph.uses(identity, table.schema) &&
      [table, ...table.columns.flatMap(({ sequences }) => sequences)].every((object) =>
        mayOnWhole(identity, object, 'select'),
      ) &&
      readsEveryRow(identity, table),
  )
}

export const noFullBackup: Rule = {
  name: 'no-full-backup',
  severity: 'warning',
  summary: 'No role can dump every row.',
  *judge(subject) {
    const { catalog, graph, roles } = subject
    const own = catalog.relations.filter(({ kind, fromExtension }) => kind === 'table' && !fromExtension)
    // With `bypass: 'setting'`, the owner can give pg_dump that setting.
    const closed = own.filter(
      (table) =>
        !readsEveryRow(graph.identity(table.owner), table) &&
        !(subject.registry?.settingBypass && subject.declared(table)),
    )
    const [first] = closed
    if (!first) return

    // Every server has a superuser, but on a managed host it is not yours.
    const yours = [catalog.server.login, catalog.server.owner, ...new Set(closed.map(({ owner }) => owner))]
    const within = new Set(yours.flatMap((role) => [...graph.becomes(role).keys()]))
    const candidates = catalog.roles.filter(({ name, superuser }) => !superuser || within.has(name))
    const schemas = new Set(closed.map(({ schema }) => schema))
    const tables = own.filter(({ schema }) => schemas.has(schema))
    if (candidates.some(({ name }) => dumps(subject, name, tables))) return

    const more = closed.length > 1 ? ` and ${closed.length - 1} more` : ''
    for (const role of roles) {
      yield {
        role,
        object: displayName(catalog.server.database),
        schema: schemas.size === 1 ? first.schema : undefined,
        path: [],
        message: `Only a superuser can dump every row. The policies bind the owner of ${displayRelation(first)}${more}, so its pg_dump fails, and with --enable-row-security it leaves rows out and reports no error.`,
        fix: sqlComment(
          "Give createRls `readers: ['backup']` and migrate, with every protected table declared.\nThen run pg_dump --role=backup --enable-row-security.",
        ),
      }
    }
  },
}
