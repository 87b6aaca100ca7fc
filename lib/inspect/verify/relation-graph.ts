import { quoteRelation } from '../../base/sql-text.js'
import { compareRelations, type RelationName } from '../../policy/security-state.js'
import type { Sandbox } from '../../sandbox/sandbox.js'

export interface Relation extends RelationName {
  readonly oid: string
  readonly kind: 'r' | 'p' | 'f' | 'v' | 'm'
  readonly owner: string
  readonly enabled: boolean
  readonly invoker: boolean
  /** Whether the app's roles hold any of the four privileges on it, or on a column of it. */
  readonly reachable: boolean
  readonly parents: readonly string[]
  /** What a view's query names. */
  readonly reads: readonly string[]
}

const RELATIONS = `
  select coalesce(json_agg(r), '[]')::text as json from (
    select c.oid::text, n.nspname as schema, c.relname as name, c.relkind as kind,
      c.relowner::text as owner, c.relrowsecurity as enabled,
      coalesce((select option_value::boolean from pg_options_to_table(c.reloptions)
        where option_name = 'security_invoker'), false) as invoker,
      exists (select from json_array_elements_text($1::text::json) role
        where has_schema_privilege(role, n.oid, 'usage') and (has_table_privilege(role, c.oid, 'delete')
          or has_any_column_privilege(role, c.oid, 'select, insert, update'))) as reachable,
      array(select inhparent::text from pg_inherits where inhrelid = c.oid) as parents,
      array(select distinct d.refobjid::text from pg_rewrite w
        join pg_depend d on d.classid = 'pg_rewrite'::regclass and d.objid = w.oid
        where w.ev_class = c.oid and w.ev_type = '1' and d.refclassid = 'pg_class'::regclass
          and d.refobjid <> c.oid) as reads
    from pg_class c join pg_namespace n on n.oid = c.relnamespace
    where c.relkind in ('r', 'p', 'f', 'v', 'm') and n.nspname !~ '^(pg_|information_schema$)'
  ) r`

export function isView({ kind }: Relation): boolean {
  return kind === 'v' || kind === 'm'
}

/** Which relation holds or reads the rows of which. */
export class RelationGraph {
  readonly all: readonly Relation[]
  readonly #byOid: Map<string, Relation>
  readonly #byName: Map<string, Relation>
  readonly #children = new Map<string, string[]>()
  readonly #readers = new Map<string, string[]>()

  /** It takes no lock on any of them. */
  static async read(sandbox: Sandbox, roles: readonly string[]): Promise<RelationGraph> {
    const [row] = await sandbox.rows<{ json: string }>(RELATIONS, [JSON.stringify(roles)])
    return new RelationGraph(JSON.parse(row?.json ?? '[]'))
  }

  constructor(relations: readonly Relation[]) {
    this.all = relations.toSorted(compareRelations)
    this.#byOid = new Map(relations.map((relation) => [relation.oid, relation]))
    this.#byName = new Map(relations.map((relation) => [quoteRelation(relation), relation]))
    const link = (edges: Map<string, string[]>, from: string, to: string): void => {
      if (!edges.get(from)?.push(to)) edges.set(from, [to])
    }
    for (const { oid, parents, reads } of this.all) {
      for (const parent of parents) link(this.#children, parent, oid)
      for (const read of reads) link(this.#readers, read, oid)
    }
  }

  get(oid: string): Relation | undefined {
    return this.#byOid.get(oid)
  }

  named(name: RelationName): Relation | undefined {
    return this.#byName.get(quoteRelation(name))
  }

  descendants(table: Relation): Relation[] {
    return this.#closure([table], ({ oid }) => this.#children.get(oid))
  }

  ancestors(table: Relation): Relation[] {
    return this.#closure([table], ({ parents }) => parents)
  }

  /** The views that read any of `tables`, however many views lie between. */
  views(tables: readonly Relation[]): Relation[] {
    return this.#closure(tables, ({ oid }) => this.#readers.get(oid))
  }

  #closure(start: readonly Relation[], next: (from: Relation) => readonly string[] | undefined): Relation[] {
    const found = new Set(start)
    for (const relation of found) {
      for (const oid of next(relation) ?? []) found.add(this.#byOid.get(oid) ?? relation)
    }
    return [...found].slice(start.length)
  }
}
