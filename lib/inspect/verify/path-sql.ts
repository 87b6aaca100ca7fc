import { randomBytes, randomInt, randomUUID } from 'node:crypto'
import { quoteIdentifier, quoteRelation, quoteValue } from '../../base/sql-text.js'
import type { Command } from '../../policy/security-state.js'
import { equalSql, pick, type Values } from '../../sandbox/text-rows.js'
import { rowKey } from './app-relation.js'
import type { Path } from './path.js'
import { type Row, rowSql } from './row.js'

// Under RLS a condition can use an index only if its operator is leakproof, as = is for these.
const LEAKPROOF = /^(int[248]|uuid|text|varchar|bpchar|bool|date|timestamp(tz)?)$/

const near = (limit: number) => (): string => `${limit - randomInt(1000)}`
const word = (): string => `v${randomBytes(3).toString('hex')}`

/** Makes a value that no row is likely to have. A default could advance a sequence, which no rollback undoes. */
const FRESH: Readonly<Record<string, () => string>> = {
  int2: near(2 ** 15 - 1),
  int4: near(2 ** 31 - 1),
  int8: near(Number.MAX_SAFE_INTEGER),
  uuid: randomUUID,
  text: word,
  varchar: word,
  citext: word,
}

/** Writes SQL for one path. Its methods take the store's names for columns. */
export class PathSql {
  readonly path: Path
  readonly name: string
  /** The tenant column, whether or not the path shows it. */
  readonly tenant: string | undefined
  /** The store's key, if the path shows all of it. */
  readonly key: readonly string[] | undefined

  constructor(path: Path, tenant: string | undefined) {
    this.path = path
    this.name = quoteRelation(path.relation)
    this.tenant = tenant
    const key = rowKey(path.store)
    // A unique key holds within one child only, so through the parent it may match rows of other children.
    this.key = path.via !== 'parent' && key?.every((name) => this.can('select', name)) ? key : undefined
  }

  readonly column = (name: string): string => quoteIdentifier(this.path.columns.get(name)?.name ?? name)

  can(command: Command, name: string | undefined): name is string {
    const column = name === undefined ? undefined : this.path.columns.get(name)
    const stored = this.path.store.columns.find((candidate) => candidate.name === name)
    if (!column?.granted.includes(command) || !stored) return false
    if (command === 'select') return true
    return column.writable && !stored.generated && !(command === 'update' && stored.identity === 'always')
  }

  /** Whether a written row's owner is up to a trigger, a default or the policies, and so must be looked up. */
  get reassigns(): boolean {
    return this.path.rewrites || !this.can('insert', this.tenant)
  }

  /** A condition for one row or, on a view without its key, for all rows of its tenant. */
  locate(row: Row): string | undefined {
    const { relation, store } = this.path
    const named = (name: string): boolean =>
      this.key?.includes(name) || (name === this.tenant && this.can('select', name))
    const values = pick(row.values, named)
    const byValue = values.size > 0 ? equalSql(values, this.column) : undefined
    const indexed =
      this.key && store.columns.every((c) => !this.key?.includes(c.name) || LEAKPROOF.test(c.baseType))
    return indexed || relation.view || !relation.granted.includes('select') ? byValue : rowSql(row)
  }

  /** A condition for all of `rows`, by key. */
  among(rows: readonly Row[]): string {
    const key = this.key ?? []
    const tuple = (items: string[]): string => (items.length === 1 ? `${items[0]}` : `(${items.join(', ')})`)
    const keys = rows.map(({ values }) => tuple(key.map((name) => quoteValue(values.get(name)))))
    return `${tuple(key.map(this.column))} in (${keys.join(', ')})`
  }

  insert(values: Values): string | undefined {
    const given = pick(values, (name) => this.can('insert', name))
    if (given.size === 0) return undefined
    const identity = this.path.store.columns.some(
      ({ name, identity }) => identity === 'always' && given.has(name),
    )
    const columns = [...given.keys()].map(this.column).join(', ')
    const list = [...given.values()].map(quoteValue).join(', ')
    return `insert into ${this.name} (${columns})${identity ? ' overriding system value' : ''} values (${list})`
  }

  /** A SET clause. It reads no column, which would bring in the select policies. */
  set(values: Values): string | undefined {
    const given = [...pick(values, (name) => this.can('update', name))]
    if (given.length === 0) return undefined
    return `set ${given.map(([name, value]) => `${this.column(name)} = ${quoteValue(value)}`).join(', ')}`
  }

  /** One column of the row as it is, the tenant's if possible: an update that changes nothing. */
  unchanged({ values }: Row): Values {
    const name = [this.tenant, ...values.keys()].find((candidate) => this.can('update', candidate))
    return pick(values, (candidate) => candidate === name)
  }

  /** A new value for one column of each unique key, so that a copy of a row can stand beside it. */
  fresh(): Values {
    const { keys, columns, foreignKeys } = this.path.store
    const fresh = new Map<string, string>()
    for (const key of keys) {
      if (key.columns.some((name) => fresh.has(name))) continue
      const column = columns.findLast(
        ({ name, baseType }) =>
          key.columns.includes(name) &&
          Object.hasOwn(FRESH, baseType) &&
          name !== this.tenant &&
          !foreignKeys.some((foreignKey) => foreignKey.columns.includes(name)),
      )
      if (column) fresh.set(column.name, `${FRESH[column.baseType]?.()}`)
    }
    return fresh
  }

  /** The values of a row that another can take over without breaking a unique key. */
  contents({ values }: Row): Values {
    const fresh = this.fresh()
    return pick(values, (name) => !fresh.has(name))
  }
}
