import type { Identity } from '../../analysis/access/identity.js'
import { appliesTo, isFiltered, may, mayOnWhole } from '../../analysis/access/privileges.js'
import {
  asksCaller,
  policyMentions,
  reachesOut,
  readsColumn,
} from '../../analysis/expression/columns-used.js'
import { mentionsIn } from '../../analysis/expression/mentions.js'
import { covers } from '../../analysis/guard.js'
import { isColumnKey, isUnique, keyColumns } from '../../analysis/keys.js'
import type { BareRelation, Column, Index, Relation } from '../../catalog/catalog.js'
import { readRelations } from '../../catalog/read-catalog.js'
import { COMMANDS, type Command, compareText } from '../../policy/security-state.js'
import { BYPASS_POLICY } from '../../policy/setting-bypass.js'
import type { Inspection } from '../../sandbox/inspection.js'

const PARTS = [
  'columns',
  'policies',
  'indexes',
  'invalidIndexes',
  'foreignKeys',
  'derivedForeignKeys',
  'triggers',
  'rules',
  'query',
  'viewWrites',
  'pages',
] as const

type Read = Relation<(typeof PARTS)[number]>

export interface AppColumn extends Column {
  /** False for a view's column that no write can set. */
  readonly writable: boolean
  readonly granted: readonly Command[]
  readonly inPolicy: boolean
}

export interface UniqueKey {
  readonly columns: readonly string[]
  /** Without a predicate, an expression or DEFERRABLE, so that it names a row and ON CONFLICT takes it. */
  readonly plain: boolean
}

/** A relation as the app meets it. Its privileges are those of the app's roles together. */
export interface AppRelation extends Read {
  /** Whether its policies apply to the role of anonymous callers. */
  readonly active: boolean
  /** Whether the app can name it in any statement. */
  readonly reachable: boolean
  readonly columns: readonly AppColumn[]
  /** The primary key first. */
  readonly keys: readonly UniqueKey[]
  /** Granted on the whole relation. */
  readonly granted: readonly Command[]
  /** The commands that a permissive policy opens to the app. */
  readonly permitted: readonly Command[]
  /** The string constants in its policies, the names of settings among them. */
  readonly policyTexts: readonly string[]
  /** Whether a policy calls a function or reads a table, and so may depend on any context field. */
  readonly policiesReachOut: boolean
  /** Whether a trigger or a rule may change a row before the policies see it. */
  readonly rewrites: boolean
  /** Whether a view's query reads the context, or calls a function that may. */
  readonly asksCaller: boolean
}

/** The roles that the app runs as. That of anonymous callers is first. */
export type AppRoles = readonly [Identity, ...Identity[]]

function uniqueKeys({ indexes, invalidIndexes }: Read): UniqueKey[] {
  const order = ({ role, id }: Index): number => (role === 'primary key' ? 0 : Number(id))
  return [...indexes, ...invalidIndexes]
    .filter(isUnique)
    .sort((a, b) => order(a) - order(b))
    .map((index) => ({
      columns: keyColumns(index),
      plain: isColumnKey(index) && !index.deferrable && indexes.includes(index),
    }))
}

function asAppMeetsIt({ graph, parser }: Inspection, roles: AppRoles, relation: Read): AppRelation {
  const { policies, triggers, query, viewWrites } = relation
  const mentions = policyMentions(parser, policies)
  const opening = policies.filter(
    (policy) =>
      policy.kind === 'permissive' &&
      policy.name !== BYPASS_POLICY &&
      roles.some((role) => appliesTo(role, policy)),
  )
  return {
    ...relation,
    active: isFiltered(roles[0], relation),
    reachable: roles.some((role) => graph.reaches(role, relation)),
    columns: relation.columns.map((column) => ({
      ...column,
      writable: viewWrites?.columns.includes(column.name) ?? true,
      granted: COMMANDS.filter((command) => roles.some((role) => may(role, relation, command, column.name))),
      inPolicy: readsColumn(relation, column.name, mentions),
    })),
    keys: uniqueKeys(relation),
    // An error names the copy of a key that a partition has.
    foreignKeys: [...relation.foreignKeys, ...relation.derivedForeignKeys].sort((a, b) =>
      compareText(a.name, b.name),
    ),
    granted: COMMANDS.filter((command) => roles.some((role) => mayOnWhole(role, relation, command))),
    permitted: COMMANDS.filter((command) => opening.some((policy) => covers(policy, command))),
    policyTexts: mentions.texts,
    policiesReachOut: reachesOut(relation, mentions),
    rewrites:
      relation.rules.length > 0 ||
      triggers.some(
        ({ state, forEachRow, timing }) => state !== 'disabled' && forEachRow && timing !== 'after',
      ),
    asksCaller:
      relation.kind === 'view' && asksCaller(mentionsIn([parser.statements(query?.definition ?? '')])),
  }
}

/** By id. A relation that has just been dropped is left out. */
export async function readAppRelations(
  inspection: Inspection,
  roles: AppRoles,
  relations: readonly BareRelation[],
): Promise<Map<string, AppRelation>> {
  const read = await readRelations(inspection.sandbox.db, PARTS, { ids: relations.map(({ id }) => id) })
  return new Map(read.map((relation) => [relation.id, asAppMeetsIt(inspection, roles, relation)]))
}

/** The columns that name one row, if any do. */
export function rowKey({ keys, columns }: AppRelation): readonly string[] | undefined {
  const notNull = (name: string): boolean => columns.some((column) => column.name === name && column.notNull)
  return keys.find((key) => key.plain && key.columns.every(notNull))?.columns
}
