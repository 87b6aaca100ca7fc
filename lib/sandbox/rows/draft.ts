import { mentionsOf } from '../../analysis/expression/mentions.js'
import { columnPlace, type Kind, type Kinds } from '../../analysis/kinds/kinds.js'
import { placeKey } from '../../analysis/kinds/origins.js'
import { quoteNames, quoteRelation, quoteValue } from '../../base/sql-text.js'
import type { Column, Index, Relation } from '../../catalog/catalog.js'
import { arrayLiteral } from '../../context/array-literal.js'
import type { Values } from '../text-rows.js'
import { mayBeNull, typeOf } from './blueprint.js'
import type { Labels } from './labels.js'
import { sampleValue } from './sample-values.js'

export function indexColumns({ model }: Kinds, table: Relation, { columns, expressions }: Index): Column[] {
  const named = mentionsOf(model.parser, expressions).columns.map(({ name }) => name)
  return table.columns.filter(({ name }) => columns.includes(name) || named.includes(name))
}

/** A row that is yet to be inserted. */
export class Draft {
  readonly table: Relation
  /** A column that is not here gets its default. */
  readonly values: Map<string, string | null>
  /** The columns that were asked for, which nothing may change. */
  readonly fixed: ReadonlySet<string>
  /** The columns whose values are wanted for a reason, and not just there to fill the row. */
  readonly chosen: Set<string>
  /** Rows that refer to this one while it refers to them. One statement has to insert them all. */
  readonly companions: Draft[] = []
  readonly #kinds: Kinds

  constructor(kinds: Kinds, table: Relation, given: Values, labels: Labels) {
    this.#kinds = kinds
    this.table = table
    this.fixed = new Set(given.keys())
    const labelled = table.columns.flatMap(({ name, generated }) => {
      const label = labels.get(placeKey(columnPlace(table, name)))
      return label === undefined || generated ? [] : [[name, this.wrap(name, label)] as const]
    })
    this.values = new Map([...labelled, ...given])
    this.chosen = new Set(this.values.keys())
  }

  /** An array column that a policy searches holds one item. */
  wrap(name: string, value: string | null): string | null {
    return value !== null && typeOf(this.table, name).array ? arrayLiteral([value]) : value
  }

  isPointer(name: string): boolean {
    return this.table.foreignKeys.some(({ columns }) => columns.includes(name))
  }

  /** Gives a value to each column that needs one and refers to no other row. */
  fill(valueFor: (kind: Kind) => string): void {
    const keys = this.table.indexes
      .filter(({ role }) => role !== 'plain')
      .flatMap((index) => indexColumns(this.#kinds, this.table, index))
    for (const column of this.table.columns) {
      const { name } = column
      if (this.values.has(name) || column.generated || this.isPointer(name)) continue
      const kind = this.#kinds.of(this.table, name)
      const unset = column.default === null && column.domainDefault === null
      const shared = kind && kind.columns.length + kind.asked.length > 1 && !(kind.label && !unset)
      if (shared) this.values.set(name, this.wrap(name, valueFor(kind)))
      // A default would advance its sequence, which no rollback undoes.
      else if (
        column.sequences.length > 0 ||
        (unset && (!mayBeNull(this.table, column) || this.#kinds.isRead(this.table, name)))
      ) {
        this.values.set(
          name,
          sampleValue(typeOf(this.table, name), keys.includes(column) || column.sequences.length > 0),
        )
      }
    }
  }

  insertSql(values: Values = this.values): string {
    const identity = this.table.columns.some(
      ({ name, identity }) => identity === 'always' && values.has(name),
    )
    const rest = `(${quoteNames(values.keys())})${identity ? ' overriding system value' : ''} values (${[...values.values()].map(quoteValue).join(', ')})`
    return `insert into ${quoteRelation(this.table)} ${values.size > 0 ? rest : 'default values'}`
  }
}
