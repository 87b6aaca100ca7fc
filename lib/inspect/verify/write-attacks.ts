import { merge, pick, type Values } from '../../sandbox/text-rows.js'
import { type Attack, type AttackStatement, onRow, statementsOf, updateRow } from './attack.js'
import type { PathSql } from './path-sql.js'
import type { Row } from './row.js'
import type { RowOwner } from './row-owner.js'

function tenantOf(sql: PathSql, { tenant }: RowOwner): Values {
  return new Map(sql.tenant === undefined || tenant === undefined ? [] : [[sql.tenant, tenant]])
}

/** An exact copy comes first: with new keys, another policy or a partition bound might answer instead. */
export function insertRow(sql: PathSql, values: Values, kept: Values = new Map()): AttackStatement[] {
  const build = (row: Values): AttackStatement[] =>
    statementsOf(sql.insert(row)).map((s) => ({ ...s, plants: row }))
  const [retry] = build(merge(values, sql.fresh(), kept))
  return build(merge(values, kept)).map((statement) => ({ ...statement, retry }))
}

function insertAttack(sql: PathSql): Attack {
  return {
    name: 'insert',
    needs: ['insert'],
    on: 'victim',
    harm: 'add to % rows',
    controls: (_, row) => statementsOf(sql.insert(row.values)),
    statements: ({ victim, own, target }) => [
      ...(target ? insertRow(sql, target.values) : []),
      ...(own && sql.tenant && victim.tenant !== undefined
        ? insertRow(sql, own.values, tenantOf(sql, victim))
        : []),
    ],
  }
}

/**
 * The changes that make a row `owner`'s: the tenant column alone, and then all the values of one of its rows,
 * for the foreign keys and policies that need them.
 */
function givingTo(sql: PathSql, owner: RowOwner, like: Row | undefined): Values[] {
  return [tenantOf(sql, owner), like ? sql.contents(like) : new Map()]
}

/** What `update` and `move` share. An owner shows that it may update its row by changing nothing. */
function byUpdate(sql: PathSql): Pick<Attack, 'needs' | 'controls'> {
  return { needs: ['update'], controls: (owner, row) => updateRow(sql, sql.unchanged(row), owner, row) }
}

function updateAttack(sql: PathSql): Attack {
  return {
    ...byUpdate(sql),
    name: 'update',
    on: 'victim',
    harm: 'change % rows',
    // If only USING is open, the check refuses the row as it is, but takes it once it is the intruder's.
    statements: ({ intruder, victim, own, target }) =>
      target
        ? [sql.unchanged(target), ...givingTo(sql, intruder, own)].flatMap((values) =>
            updateRow(sql, values, victim, target),
          )
        : [],
  }
}

/** The part of `update` that makes the row the intruder's. */
export function takeOverAttack(sql: PathSql): Attack {
  return {
    ...updateAttack(sql),
    harm: 'take over % rows',
    statements: ({ intruder, victim, own, target }) =>
      target ? givingTo(sql, intruder, own).flatMap((values) => updateRow(sql, values, victim, target)) : [],
  }
}

function deleteAttack(sql: PathSql): Attack {
  const remove = (owner: RowOwner, row: Row): AttackStatement[] =>
    onRow(sql, `delete from ${sql.name}`, owner, row)
  return {
    name: 'delete',
    needs: ['delete'],
    on: 'victim',
    harm: 'delete % rows',
    controls: remove,
    statements: ({ victim, target }) => (target ? remove(victim, target) : []),
  }
}

function upsertAttack(sql: PathSql, key: readonly string[]): Attack {
  const upsert = (values: Values, changes: Values, replaces: Row): AttackStatement[] => {
    const [insert, set] = [sql.insert(values), sql.set(changes)]
    const conflict = `on conflict (${key.map(sql.column).join(', ')}) do update`
    return insert && set ? [{ sql: `${insert} ${conflict} ${set}`, replaces }] : []
  }
  return {
    name: 'upsert',
    needs: ['insert', 'update', 'select'],
    on: 'victim',
    harm: 'overwrite % rows',
    controls: (_, row) => upsert(row.values, sql.unchanged(row), row),
    statements({ intruder, own, target }) {
      if (!target) return []
      const theirKey = pick(target.values, (name) => key.includes(name))
      const proposals = [...(own ? [own.values] : []), merge(target.values, tenantOf(sql, intruder))]
      return proposals.flatMap((values) =>
        [sql.unchanged(target), sql.contents({ ...target, values })].flatMap((changes) =>
          upsert(merge(values, theirKey), changes, target),
        ),
      )
    },
  }
}

function moveAttack(sql: PathSql): Attack {
  return {
    ...byUpdate(sql),
    name: 'move',
    on: 'intruder',
    harm: 'move its own rows among % rows',
    statements: ({ intruder, victim, own, target }) =>
      own
        ? givingTo(sql, victim, target).flatMap((values) => {
            const plants = merge(
              own.values,
              pick(values, (name) => sql.can('update', name)),
            )
            return updateRow(sql, values, intruder, own).map((statement) => ({ ...statement, plants }))
          })
        : [],
  }
}

/** Those that can be written for the path at all: a view may hide the column that one would have to set. */
export function writeAttacks(sql: PathSql): Attack[] {
  const { via, relation, columns, store } = sql.path
  const setsTenant = sql.tenant === undefined || columns.has(sql.tenant)
  // A row inserted into a parent by inheritance stays in the parent.
  const inserts = via !== 'parent' || relation.partitioned
  // ON CONFLICT has no index to go by where a view's trigger or rule does the writing.
  const upserts = sql.key?.every((name) => sql.can('insert', name)) && !(via === 'view' && relation.rewrites)
  const movable = store.columns.some(({ name }) => !sql.fresh().has(name))
  return [
    ...(inserts && setsTenant ? [insertAttack(sql)] : []),
    updateAttack(sql),
    deleteAttack(sql),
    ...(sql.key && upserts ? [upsertAttack(sql, sql.key)] : []),
    ...(setsTenant && movable ? [moveAttack(sql)] : []),
  ]
}
