import { type Insertable, type Kysely, type Selectable, sql } from 'kysely'
import { openWays } from '../../analysis/kinds/open-ways.js'
import { placeKey } from '../../analysis/kinds/origins.js'
import { invalidArgument, isRecord } from '../../base/invalid-argument.js'
import { RlsError } from '../../base/rls-error.js'
import { quoteIdentifier, quoteValue } from '../../base/sql-text.js'
import type { Relation } from '../../catalog/catalog.js'
import type { ContextFields, ContextInput } from '../../context/field-types.js'
import type { RowValues } from '../../project/verify-config.js'
import { LOGIN, type RoleOption } from '../../sandbox/caller.js'
import { ownerLabels, triggerLabels } from '../../sandbox/rows/label-sets.js'
import type { Labels } from '../../sandbox/rows/labels.js'
import { ifPossible, MadeTenant, RowRefused } from '../../sandbox/rows/made-tenant.js'
import { contextOf } from '../../sandbox/rows/tenant-context.js'
import { openWorkshop } from '../../sandbox/rows/workshop.js'
import type { Sandbox } from '../../sandbox/sandbox.js'
import type { Values } from '../../sandbox/text-rows.js'
import { Spelling } from '../explain/spelling.js'
import { valueText } from '../explain/value-text.js'
import { readMaker } from '../verify/made/maker.js'
import { type Maker, subjectOf, trustsOf } from '../verify/made/subject.js'

/** A tenant that exists until its block ends. Its one user has the highest rank that the policies ask for. */
export interface TestTenant<DB, F extends ContextFields> {
  readonly context: ContextInput<F>
  /** Makes a row of this tenant's, past the policies, with every row that it has to refer to. */
  insert<TB extends keyof DB & string>(
    table: TB,
    values?: Partial<Insertable<DB[TB]>>,
  ): Promise<Selectable<DB[TB]>>
}

/** Runs work on the block's connection, when that is free. */
export type UseDatabase<DB> = <T>(work: (db: Kysely<DB>) => Promise<T>) => Promise<T>

interface Fixture<DB> {
  readonly sandbox: Sandbox
  readonly db: Kysely<DB>
  readonly role: RoleOption | undefined
  readonly values: RowValues
  readonly use: UseDatabase<DB>
}

/** The ranks of an owner. A flag that would open a row to everybody keeps its default. */
function labelsFor(maker: Maker): Labels {
  const { kinds, identity } = maker
  const trusts = trustsOf(maker)
  const tables = [...trusts.keys()]
  const opening = tables
    .flatMap((table) => openWays(kinds, { table, identity }, 'select'))
    .flatMap(({ branch }) => kinds.demands.of(branch).wishes.map(({ place }) => placeKey(place)))
  const all = [
    ...tables.flatMap((table) => [...triggerLabels(kinds, table)]),
    ...ownerLabels(kinds, [...trusts.values()]),
  ]
  return new Map(all.filter(([place]) => !opening.includes(place)))
}

/** The row as the user's own driver and plugins would give it. */
async function typed<DB>(db: Kysely<DB>, { columns }: Relation, row: Values): Promise<unknown> {
  const list = columns.map(
    ({ name, fullType }) => `${quoteValue(row.get(name))}::${fullType} as ${quoteIdentifier(name)}`,
  )
  return (await sql.raw(`select ${list.join(', ')}`).execute(db)).rows[0]
}

export async function makeTestTenants<DB, F extends ContextFields>(
  fixture: Fixture<DB>,
): Promise<[TestTenant<DB, F>, TestTenant<DB, F>]> {
  const { sandbox, use } = fixture
  const maker = await readMaker(sandbox, fixture.role, fixture.values)
  if ('reason' in maker)
    throw new RlsError('RLS_UNSUPPORTED', `Tenants cannot be made here: ${maker.reason}.`)
  const { kinds, registry } = maker
  const shop = await openWorkshop(sandbox, kinds, maker.presets)
  const spelling = new Spelling(fixture.db, sandbox.rls)
  const labels = labelsFor(maker)

  const insert = async (made: MadeTenant, name: string, given: object): Promise<[Relation, Values]> => {
    if (!isRecord(given))
      throw invalidArgument('insert() takes a table and, if you wish, an object of its columns.')
    const live = await spelling.table(sandbox, name)
    const [table] = kinds.model.index.relations([live.id])
    if (!table)
      throw invalidArgument(`${JSON.stringify(name)} was created inside withTenants(): create it before.`)
    const values = table.columns.flatMap((column) =>
      Object.entries(given)
        .filter(([key, value]) => value !== undefined && spelling.column(live, key) === column.name)
        .map(([, value]) => [column.name, valueText(column, value)] as const),
    )
    try {
      const row = await made.insert(table, new Map(values))
      // Its owner may need a row elsewhere to see it, such as a membership.
      const { lookups, staffTables } = subjectOf(maker, table).trust
      for (const [read, helps] of lookups)
        if (helps && read.kind === 'table' && !staffTables.has(read)) await ifPossible(made.row(read))
      return [table, row]
    } catch (cause) {
      if (!(cause instanceof RowRefused)) throw cause
      throw invalidArgument(
        `${cause.message}. Pass values that it takes, to insert() or as \`values\` to createRlsTester().`,
        cause,
      )
    } finally {
      await sandbox.become(LOGIN)
    }
  }

  const tenant = async (outsider: boolean): Promise<TestTenant<DB, F>> => {
    const made = new MadeTenant(shop, maker.role, labels, outsider)
    await made.register()
    for (const { table } of registry.memberships) {
      const members = kinds.model.index.findRelation(table.name, [table.schema])
      if (members) await ifPossible(made.row(members))
    }
    await sandbox.become(LOGIN)
    return {
      context: contextOf(registry.fields, made.caller.settings) as ContextInput<F>,
      insert: (name, given = {}) =>
        use(async (db) => (await typed(db, ...(await insert(made, name, given)))) as never),
    }
  }
  return [await tenant(false), await tenant(true)]
}
