import pg from 'pg'
import type { Ledger } from '../faults/ledger.js'
import { WRAPPERS, type Wrapper, wrap } from '../wrappers.js'
import type { Random } from './random.js'

export const DISTURBANCES = ['wrappers', 'schema', 'roles', 'functions'] as const
export type Disturbance = (typeof DISTURBANCES)[number]

/** Changes the world under the running operations: the client's wrapper, a column's type, a membership. */
export class Disturber {
  /** A new object whenever a change begins or ends. `member` is undefined in between. */
  membership: { member: boolean | undefined } = { member: false }
  readonly Client: typeof pg.Client
  readonly #app: Ledger
  readonly #admin: pg.Pool
  readonly #enabled: readonly Disturbance[]
  #wrapper: Wrapper | undefined
  #type = 'float8'

  static async create(app: Ledger, enabled: readonly Disturbance[]) {
    await app.admin(`
      alter table entries add amount float8;
      create function meddle(name text, value text) returns text language plpgsql
        as 'begin return set_config(name, value, true); end';
      create role ${app.role('group')};
      create table notices as select 1 as id;
      alter table notices enable row level security;
      grant select on notices to public;
      create policy members on notices to ${app.role('group')} using (true)`)
    return new Disturber(app, enabled)
  }

  private constructor(app: Ledger, enabled: readonly Disturbance[]) {
    this.#app = app
    this.#admin = app.pool({ max: 1, lock_timeout: 100 })
    this.#enabled = enabled
    const wrapper = () => this.#wrapper
    this.Client = class extends pg.Client {
      constructor(config) {
        super(config)
        wrap(this, wrapper)
      }
    }
  }

  get wrapped() {
    return this.#wrapper !== undefined
  }

  has(disturbance: Disturbance) {
    return this.#enabled.includes(disturbance)
  }

  /** Makes the change whose turn it is, and says what to count. */
  async disturb(turn: number, random: Random) {
    // Seldom enough for statements to be prepared in between.
    if (turn % 10 === 3 && this.has('schema')) return this.#retype()
    if (turn % 10 === 7 && this.has('roles') && this.membership.member !== undefined) return this.#regroup()
    if (turn % 2 === 1 || !this.has('wrappers')) return 'quiet turns'
    const wrappers = Object.values(WRAPPERS)
    this.#wrapper = this.#wrapper ? undefined : wrappers[random.below(wrappers.length)]
    return 'wrapper changes'
  }

  async #retype() {
    const type = this.#type === 'float8' ? 'numeric' : 'float8'
    try {
      await this.#admin.query(`alter table entries alter amount type ${type} using amount::text::${type}`)
    } catch (error) {
      // lock_not_available, deadlock_detected
      if (error.code === '55P03' || error.code === '40P01') return 'quiet turns'
      throw error
    }
    this.#type = type
    return 'schema changes'
  }

  async #regroup() {
    const member = !this.membership.member
    const [group, user] = ['group', 'user'].map(this.#app.role)
    this.membership = { member: undefined }
    await this.#admin.query(member ? `grant ${group} to ${user}` : `revoke ${group} from ${user}`)
    this.membership = { member }
    return 'role changes'
  }
}
