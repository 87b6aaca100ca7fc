import type { Identity } from '../../../analysis/access/identity.js'
import { may } from '../../../analysis/access/privileges.js'
import type { DatabaseModel } from '../../../analysis/database-model.js'
import { isUniqueAlone } from '../../../analysis/keys.js'
import type { Kinds } from '../../../analysis/kinds/kinds.js'
import { isPerson, pointersOf } from '../../../analysis/kinds/pointers.js'
import { remember } from '../../../analysis/remember.js'
import { groupBy } from '../../../base/group-by.js'
import { quoteIdentifier, quoteRelation } from '../../../base/sql-text.js'
import type { Relation } from '../../../catalog/catalog.js'
import { BYPASS_SETTING } from '../../../context/context-field.js'
import type { CompiledRegistry } from '../../../policy/compile-registry.js'
import type { RelationName } from '../../../policy/security-state.js'
import { rulesOf, typeOf } from '../../../sandbox/rows/blueprint.js'
import type { Schema } from '../sql/machine.js'

/** The columns that say whose a table's rows are. */
export interface Tenancy {
  /** Those whose values belong to one tenant: ids of tenants, of users and of their rows. */
  readonly keys: readonly string[]
  /** The keys that name a tenant, a user or another row. */
  readonly pointers: readonly string[]
  /** The pointers that name a user. */
  readonly persons: readonly string[]
  /** A row has a tenant if one of these is set. */
  readonly anchors: readonly string[]
  /** The columns of the registry's boundaries. A row has a tenant if all of them are set. */
  readonly declared: readonly string[]
}

const same = (a: RelationName, b: RelationName): boolean => a.schema === b.schema && a.name === b.name

/** A database, and the role whose statements are the attack. */
export class Subject implements Schema {
  readonly kinds: Kinds
  readonly model: DatabaseModel
  readonly registry: CompiledRegistry | undefined
  readonly identity: Identity
  readonly settings: ReadonlySet<string>
  readonly enums: ReadonlyMap<string, readonly string[]>
  readonly domains: ReadonlyMap<string, string>
  readonly tenancy: (table: Relation) => Tenancy = remember((table) => this.#tenancyOf(table))
  /** False where no policy hides a row from one caller and shows it to another, as when all staff share all rows. */
  readonly #hasTenants: boolean

  constructor(kinds: Kinds, registry: CompiledRegistry | undefined, role: string) {
    this.kinds = kinds
    this.model = kinds.model
    this.registry = registry
    this.identity = this.model.graph.identity(role)
    this.settings = new Set([BYPASS_SETTING, ...kinds.fields.map(({ setting }) => setting.toLowerCase())])
    const { relations } = this.model.catalog
    const types = relations.flatMap((table) => rulesOf(table).valueTypes)
    const enums = groupBy(
      types.filter(({ labels }) => labels.length > 0),
      ({ name }) => name,
    )
    this.enums = new Map(
      [...enums].map(([name, [first, ...rest]]) => [
        name,
        first && rest.every(({ labels }) => `${labels}` === `${first.labels}`) ? first.labels : [],
      ]),
    )
    const domains = relations.flatMap((table) =>
      table.columns
        .filter(({ domain }) => domain)
        .map(({ type, name }) => [type.replace(/^.*\./, ''), this.typeOf(table, name)] as const),
    )
    this.domains = new Map(domains)
    const asks = (table: Relation): boolean =>
      this.model.clauses(table).some(({ policy, expression }) => {
        const reads = policy.command === 'all' || policy.command === 'select'
        return reads && kinds.demands.of(expression).equalities.length > 0
      })
    this.#hasTenants = relations.some((table) => this.#declared(table).length > 0 || asks(table))
  }

  storeOf(table: Relation): Relation {
    return (table.isPartition && this.model.index.ancestors(table).at(-1)) || table
  }

  typeOf(table: Relation, column: string): string {
    const { name, array } = typeOf(table, column)
    // A collation may find different texts equal.
    const collated = table.columns.some(
      (own) => own.name === column && own.collation && !/^"(C|POSIX)"$/.test(own.collation),
    )
    return `${collated ? 'collated' : name}${array ? '[]' : ''}`
  }

  matters(table: Relation, column: string): boolean {
    return this.kinds.isRead(table, column) || this.tenancy(table).keys.includes(column)
  }

  /** Whether the role has the privilege, and can name the relation. */
  can(privilege: string, relation: Relation, column?: string): boolean {
    return (
      may(this.identity, relation, privilege, column) && this.model.graph.uses(this.identity, relation.schema)
    )
  }

  /** Whether every other column with this key refers to it, so that a value which it lacks is in use nowhere. */
  isHome(table: Relation, column: string): boolean {
    const refers = (child: Relation, name: string): boolean =>
      child.foreignKeys.some(
        ({ columns, validated }) =>
          validated &&
          columns.includes(name) &&
          child.columns.every((own) => own.notNull || own.name === name || !columns.includes(own.name)),
      )
    const others = this.kinds
      .of(table, column)
      ?.columns.filter((place) => this.storeOf(place.table) !== table || place.name !== column)
    return (
      this.isOwnId(table, column) &&
      (others ?? []).every((place) => place.table.view || refers(this.storeOf(place.table), place.name))
    )
  }

  isOwnId(table: Relation, column: string): boolean {
    return isUniqueAlone(table, column) && !table.foreignKeys.some(({ columns }) => columns.includes(column))
  }

  /** The condition under which the registry lets anybody read a row. Undefined if it gives the table no boundary. */
  alsoVisible(table: RelationName, depth = 0): string | undefined {
    const { boundaries = [], memberBoundaries = [], parents = [] } = this.registry ?? {}
    const own = [...boundaries, ...memberBoundaries].filter((boundary) => same(boundary.table, table))
    const through = parents.filter((boundary) => same(boundary.table, table))
    if (own.length + through.length === 0) return undefined
    const inherited = through.flatMap(({ parent, key, column, shared }) => {
      const link = `${quoteRelation(parent)}.${quoteIdentifier(key)} = ${quoteRelation(table)}.${quoteIdentifier(column)}`
      const above = shared && depth < 50 && this.alsoVisible(parent, depth + 1)
      return above ? `exists (select from ${quoteRelation(parent)} where ${link} and (${above}))` : []
    })
    return (
      [...own.flatMap(({ alsoVisible }) => (alsoVisible ? `(${alsoVisible})` : [])), ...inherited].join(
        ' or ',
      ) || 'false'
    )
  }

  /** Whether the registry has the table, with or without protection. */
  isDeclared(table: Relation): boolean {
    return this.registry?.state.tables.some((declared) => same(declared, table)) ?? false
  }

  #declared(table: Relation): string[] {
    const { boundaries = [], memberBoundaries = [], parents = [] } = this.registry ?? {}
    const columns = [...boundaries, ...memberBoundaries, ...parents].filter((boundary) =>
      same(boundary.table, table),
    )
    return [...new Set(columns.map(({ column }) => column))].filter((name) =>
      table.columns.some((own) => own.name === name),
    )
  }

  #tenancyOf(table: Relation): Tenancy {
    const { kinds } = this
    const declared = this.#declared(table)
    const keys = this.#hasTenants ? [...new Set([...declared, ...kinds.owningColumns(table)])] : []
    const pointed = pointersOf(kinds, table).flatMap(({ columns }) => columns)
    const pointers = keys.filter((name) => pointed.includes(name))
    const persons = pointers.filter((name) => isPerson(kinds, kinds.of(table, name)))
    // Where policies test a pointer for NULL, such a row is everybody's, and its own id does not change that.
    const shares = pointers.some((name) =>
      kinds
        .of(table, name)
        ?.wishes.some(
          ({ place, value, wanted }) =>
            value === null && wanted && place.is === 'column' && place.table === table && place.name === name,
        ),
    )
    return { keys, pointers, persons, declared, anchors: shares ? pointers : keys }
  }
}
