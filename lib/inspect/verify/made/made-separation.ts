import { evaluate, isClosed } from '../../../analysis/expression/evaluate.js'
import { SIDES } from '../../../analysis/guard.js'
import { openWays } from '../../../analysis/kinds/open-ways.js'
import type { TenantBoundary } from '../../../policy/tenant-boundary.js'
import type { Step } from '../../../sandbox/rows/workshop.js'
import type { Attack, AttackInput } from '../attack.js'
import type { DeclaredLine } from '../declared-lines.js'
import type { Path } from '../path.js'
import type { PathSql } from '../path-sql.js'
import type { OwnerPair } from '../row-owner.js'
import { selectAttack } from '../select-attack.js'
import type { Opening, Separation } from '../separation.js'
import { UNNAMED } from '../verify-run.js'
import { takeOverAttack, writeAttacks } from '../write-attacks.js'
import { excuse } from './excuse.js'
import type { MadeOwner, MadePair, Stage } from './made-owners.js'
import { pointerAttacks } from './pointer-attacks.js'
import { reservationAbout } from './reservations.js'

/** The statements that made the rows of some tenants, and those of the lists that all tenants share. */
export function stepsOf({ shop }: Stage, owners: readonly MadeOwner[]): Step[] {
  return shop.steps.filter(
    ({ tenant, table }) => !shop.kinds.isOwned(table) || owners.some(({ made }) => made === tenant),
  )
}

/** Owners are made tenants. They share no key, so whose a row is does not depend on the policies under test. */
export class MadeSeparation implements Separation {
  readonly column: string | undefined
  readonly boundary: TenantBoundary | undefined
  readonly visible: string | undefined
  readonly twins = true
  readonly #stage: Stage
  readonly #pairs: readonly MadePair[]

  constructor(stage: Stage, pairs: readonly MadePair[], line: DeclaredLine | undefined) {
    this.#stage = stage
    this.column = line?.column
    this.boundary = line?.boundary
    this.visible = line?.visible
    const placed = new Map<MadeOwner, MadeOwner>()
    const place = (owner: MadeOwner): MadeOwner => {
      const tenant = line && owner.rows[0]?.values.get(line.column)
      if (!placed.has(owner)) placed.set(owner, tenant == null ? owner : { ...owner, tenant })
      return placed.get(owner) as MadeOwner
    }
    this.#pairs = pairs.map(({ intruder, victim }) => ({ intruder: place(intruder), victim: place(victim) }))
  }

  async pairs({ via, stores }: Path): Promise<{ pairs: OwnerPair[]; doubt?: string }> {
    const within = (owner: MadeOwner): MadeOwner => {
      const rows = owner.rows.filter(({ tableoid }) => stores.some(({ id }) => id === tableoid))
      return via === 'partition' ? { ...owner, rows, sample: rows } : owner
    }
    const pairs = this.#pairs.map(({ intruder, victim }) => ({
      intruder: within(intruder),
      victim: within(victim),
    }))
    if (pairs.some(({ victim }) => victim.rows.length > 0)) return { pairs }
    return { pairs, doubt: 'no row that was made could be found there' }
  }

  attacks(sql: PathSql): Attack[] {
    const { kinds, table, pointers } = this.#stage.subject
    const byColumn = this.column !== undefined
    // Without a column that holds the tenant, the pointers say whom a new row would belong to.
    const applies = ({ name }: Attack): boolean =>
      byColumn || (name === 'insert' ? !kinds.isOwned(table) && pointers.length === 0 : name !== 'move')
    const order = ['select', 'insert', 'update', 'delete', 'upsert', 'move', 'foreign key']
    return [
      selectAttack(this.#stage.run, this, sql),
      ...writeAttacks(sql).filter(applies),
      ...this.#widened(sql),
      ...pointerAttacks(this.#stage, sql),
    ].sort((a, b) => order.indexOf(a.name) - order.indexOf(b.name))
  }

  shuts({ needs }: Attack): boolean {
    const { run, subject } = this.#stage
    const { kinds, table } = subject
    const shut = (identity: (typeof run.roles)[number]): boolean =>
      needs.some((command) =>
        SIDES[command].some((side) =>
          isClosed(evaluate(kinds.model.guard({ table, identity }, command, side).whole, 'any')),
        ),
      )
    return this.#stage.table.active && run.roles.every(shut)
  }

  reservation(attack: Attack): string | undefined {
    return reservationAbout(this.#stage.subject, attack)
  }

  get isPublic(): boolean {
    const { kinds, table, identity, lines } = this.#stage.subject
    return lines.length === 0 && openWays(kinds, { table, identity }, 'select').length > 0
  }

  async excuse(attack: Attack, input: AttackInput, gained: boolean): Promise<Opening | undefined> {
    return this.column === undefined && this.#stage.table.active
      ? await excuse(this.#stage, attack, input, gained)
      : undefined
  }

  setup({ intruder, victim }: OwnerPair): Step[] {
    return stepsOf(this.#stage, [intruder, victim] as MadeOwner[])
  }

  /** A context with a list of tenants beside its own may reach their rows, but not make them its own. */
  #widened(sql: PathSql): Attack[] {
    const { kinds, table, trust } = this.#stage.subject
    const asked = trust.demands.flatMap(({ places }) => places).flatMap((place) => kinds.fieldOf(place) ?? [])
    const isList = (place: Parameters<typeof kinds.fieldOf>[0]): boolean =>
      kinds.fieldOf(place)?.type.endsWith('[]') === true
    const kind = kinds
      .owningColumns(table)
      .map((name) => kinds.of(table, name))
      .find((own) => own?.asked.some(isList) && !own.asked.every(isList))
    if (
      !kind ||
      !asked.some(({ type }) => type.endsWith('[]')) ||
      asked.every(({ type }) => type.endsWith('[]'))
    )
      return []
    const contexts = (pair: OwnerPair): ReturnType<NonNullable<Attack['contexts']>> => {
      const { intruder, victim } = pair as MadePair
      const valuesOf = (of: typeof kind): string[] => [
        intruder.made.valueOf(of),
        ...(of === kind ? [victim.made.valueOf(of)] : []),
      ]
      return [{ name: UNNAMED, caller: intruder.made.callerWith(valuesOf) }]
    }
    return [{ ...takeOverAttack(sql), contexts }]
  }
}
