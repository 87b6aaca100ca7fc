import type { Kysely } from 'kysely'
import { printable } from '../../../base/portable-sql.js'
import { RlsError } from '../../../base/rls-error.js'
import { displayRelation, quoteRelation } from '../../../base/sql-text.js'
import { OPENING_NAME } from '../../../ddl/generated-policies.js'
import { dropPolicySql, policyOpeningSql, protectSql } from '../../../ddl/statement-sql.js'
import { BOUNDARY_PREFIX } from '../../../policy/tenant-boundary.js'
import { runSql } from '../run-sql.js'
import type { Facts, FoundPolicy, FoundRelation } from '../undo/read-facts.js'

interface Found {
  readonly table: FoundRelation
  readonly policy: FoundPolicy
  /** Whether the table enters the registry with the policies of an earlier `isolateBy`. */
  readonly wasDeclared: boolean
}

export const HAND_WRITTEN_ADVICE =
  'If it was written by hand, drop or rename it first, or adopt it with `kysely-rls import`. If it came with a renamed table, drop it in the table migration that renames it.'

function hasBoundary({ policies }: FoundRelation): boolean {
  return policies.some(({ name }) => name.startsWith(BOUNDARY_PREFIX))
}

/**
 * Suppose `notes` is renamed to `old_notes`, and a new table takes its name. The registry sees only that
 * `old_notes` enters, so the file does not expect the policies that it already has.
 */
export class CarriedPolicies {
  readonly #found: readonly Found[]
  readonly #replaced: Found[] = []
  readonly #written = new Set<Found>()

  constructor(statements: readonly string[], before: Facts) {
    const all = new Set(statements)
    this.#found = [...before.relations.values()].flatMap((table) => {
      const enters = all.has(protectSql(table, true)) || all.has(protectSql(table, false))
      return table.policies.map((policy) => ({ table, policy, wasDeclared: enters && hasBoundary(table) }))
    })
  }

  /** Drops the policy that `statement` is about to create, unless the file has dropped it. */
  async makeWayFor(trx: Kysely<unknown>, statement: string): Promise<void> {
    if (!statement.startsWith('create policy ')) return
    const found = this.#found.find(({ table, policy }) =>
      statement.startsWith(`${policyOpeningSql(table, policy.name)} `),
    )
    if (!found) return
    this.#written.add(found)
    if ((await runSql(trx, 'select from pg_policy where oid = $1', [found.policy.id])).length === 0) return
    await runSql(trx, dropPolicySql(found.table, found.policy.name))
    this.#replaced.push(found)
  }

  /** Statements that drop what an earlier `isolateBy` opened, and the table's new declaration does not. */
  leftOpen(): string[] {
    return this.#found
      .filter(
        (found) => !this.#written.has(found) && found.wasDeclared && OPENING_NAME.test(found.policy.name),
      )
      .map(({ table, policy }) => dropPolicySql(table, policy.name))
  }

  /** Any other policy that made way may have been written by hand, so it must not have changed. */
  refuseHandWritten(migration: string, after: Facts): void {
    for (const { table, policy, wasDeclared } of this.#replaced) {
      const now = after.relations.get(quoteRelation(table))?.policies ?? []
      if (wasDeclared || now.some(({ creation }) => creation === policy.creation)) continue
      const name = JSON.stringify(policy.name)
      throw new RlsError(
        'RLS_MIGRATION_FAILED',
        `Migration ${migration} failed: ${printable(displayRelation(table))} already has another policy ${name}. ${HAND_WRITTEN_ADVICE}`,
      )
    }
  }
}
