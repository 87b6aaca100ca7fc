import { keepsTenant, tenantColumnOf } from '../../analysis/tenant-columns.js'
import { displayRelation } from '../../base/sql-text.js'
import type { ForeignKey } from '../../catalog/catalog.js'
import { pick, type Values } from '../../sandbox/text-rows.js'
import type { AppRelation } from './app-relation.js'
import { type Attack, type AttackInput, type AttackStatement, statementsOf, updateRow } from './attack.js'
import type { PathSql } from './path-sql.js'
import type { Row } from './row.js'
import type { RowOwner } from './row-owner.js'
import { selectAttack } from './select-attack.js'
import type { StoredSeparation } from './separation.js'
import type { TableRun } from './verify-run.js'
import { insertRow, writeAttacks } from './write-attacks.js'

function attacksOn(
  run: TableRun,
  separation: StoredSeparation,
  sql: PathSql,
  key: ForeignKey,
  parent: AppRelation,
): Attack[] {
  const { boundary } = separation
  const parentTenant = boundary && tenantColumnOf(run.boundaries, parent, boundary)
  const pairs = key.columns.map((name, at) => [name, key.targetColumns[at] as string] as const)
  // A change of the tenant column is left to the attempt `move`.
  const pointers = pairs.filter(([name]) => name !== sql.tenant)
  if (pointers.length === 0 || !pointers.every(([name]) => sql.path.columns.has(name))) return []

  const targets = new Map<RowOwner, Row[] | null>()
  const pointing =
    (build: (values: Values, owner: RowOwner, row: Row) => AttackStatement[]) =>
    async (input: AttackInput): Promise<AttackStatement[] | string | null> => {
      const { intruder, victim, own } = input
      if (!own) return []
      if (!targets.has(victim)) targets.set(victim, await separation.parentRows(parent, input))
      const rows = targets.get(victim)
      if (!rows) return null
      const complete = rows.filter(({ values }) => pointers.every(([, name]) => values.get(name) != null))
      if (complete.length === 0) return `${displayRelation(parent)} has no row of the other side to point at`
      return complete.slice(0, 2).flatMap(({ values }) => {
        const pointer = new Map(pointers.map(([name, parentName]) => [name, values.get(parentName) ?? null]))
        return build(pointer, intruder, own)
      })
    }
  const pointerOf = ({ values }: Row): Values => pick(values, (name) => pointers.some(([p]) => p === name))
  const common = {
    name: 'foreign key',
    constraint: key.name,
    on: 'intruder',
    tenantKeyed: keepsTenant(key, sql.tenant, parentTenant),
    harm: `point a row at one of % rows in ${displayRelation(parent)}`,
  } as const
  const byUpdate: Attack = {
    ...common,
    needs: ['update'],
    controls: (owner, row) => updateRow(sql, pointerOf(row), owner, row),
    statements: pointing((pointer, owner, row) => updateRow(sql, pointer, owner, row)),
  }
  const byInsert: Attack = {
    ...common,
    needs: ['insert'],
    controls: (_, row) => statementsOf(sql.insert(row.values)),
    statements: pointing((pointer, _, row) => insertRow(sql, row.values, pointer)),
  }
  return [byUpdate, byInsert].filter(({ needs }) =>
    pointers.every(([name]) => needs.every((command) => sql.can(command, name))),
  )
}

/** PostgreSQL checks a foreign key without regard to policies, so it accepts a row that the writer cannot see. */
function foreignKeyAttacks(run: TableRun, separation: StoredSeparation, sql: PathSql): Attack[] {
  if (sql.path.via === 'parent') return []
  return sql.path.store.foreignKeys.flatMap((key) => {
    const parent = run.relations.get(key.target)
    return parent && separation.guards(parent) ? attacksOn(run, separation, sql, key, parent) : []
  })
}

/** Every attack on rows that the database has. */
export function storedAttacks(run: TableRun, separation: StoredSeparation, sql: PathSql): Attack[] {
  return [
    selectAttack(run, separation, sql),
    ...writeAttacks(sql),
    ...foreignKeyAttacks(run, separation, sql),
  ]
}
