import type { Node } from 'libpg-query'
import { namesOf, nodesOf, type PlacedNode } from './parse-tree.js'
import type { Parser } from './parser.js'

/** `qualifier` is the table of a column, or the schema of anything else. */
export interface Name {
  readonly qualifier: string | undefined
  readonly name: string
}

/** One call of `current_setting`. */
export interface SettingRead {
  /** Undefined where the name is computed. */
  readonly setting: string | undefined
  /**
   * The first type that the value is cast to, such as `int4`, `uuid[]` or `public.kind`, or else `text`.
   * Undefined where the SQL only asks whether it is set.
   */
  readonly type: string | undefined
}

/**
 * What a piece of SQL names, in the order of its text. Unlike an `Expression` it takes no catalog, so no name
 * is resolved and no function is followed.
 */
export interface Mentions {
  /** False if the parser refused some of it, which may then name anything. */
  readonly complete: boolean
  /** A reference to a whole row has the name `*`. */
  readonly columns: readonly Name[]
  readonly relations: readonly (Name & { readonly alias: string })[]
  readonly calls: readonly Name[]
  /** The types, operators and collations that it names with a schema other than `pg_catalog`. */
  readonly others: readonly Name[]
  readonly settings: readonly SettingRead[]
  /** The values of its string constants. */
  readonly texts: readonly string[]
  /** Whether it reads `current_user` or the like. */
  readonly readsUser: boolean
}

export function nameOf(nodes: readonly Node[] | undefined): Name {
  const [name = '', qualifier] = namesOf(nodes).reverse()
  return { qualifier: qualifier === 'pg_catalog' ? undefined : qualifier, name }
}

export function textOf(node: Node | undefined): string | undefined {
  if (node && 'TypeCast' in node) return textOf(node.TypeCast.arg)
  const text = node && 'A_Const' in node ? node.A_Const.sval : undefined
  return text && (text.sval ?? '')
}

/** Follows a text outwards, through whatever hands it on unchanged, to its first cast. */
function typeAround({ node, parent }: PlacedNode): string | undefined {
  if (!parent) return 'text'
  const outer = parent.node
  if ('NullTest' in outer) return undefined
  if ('TypeCast' in outer) {
    const { names, arrayBounds } = outer.TypeCast.typeName ?? {}
    const { qualifier, name } = nameOf(names)
    const type = `${qualifier ? `${qualifier}.` : ''}${name}${arrayBounds ? '[]' : ''}`
    return type === 'text' ? typeAround(parent) : type
  }
  if ('A_Expr' in outer) {
    const { kind, name, lexpr, rexpr } = outer.A_Expr
    if (kind === 'AEXPR_NULLIF') return typeAround(parent)
    return ['=', '<>'].includes(nameOf(name).name) && lexpr === node && textOf(rexpr) === ''
      ? undefined
      : 'text'
  }
  const handsOn = ['CoalesceExpr', 'ResTarget', 'SelectStmt', 'SubLink'].some((type) => type in outer)
  return handsOn ? typeAround(parent) : 'text'
}

const placeOf = ({ node }: PlacedNode): number =>
  (Object.values(node)[0] as { location?: number }).location ?? 0

/** Each piece is what `Parser.statements` gave for one text. */
export function mentionsIn(pieces: readonly (readonly Node[] | undefined)[]): Mentions {
  const statements = pieces.flatMap((piece) => piece ?? [])
  const placed = statements.flatMap((statement) => nodesOf(statement).sort((a, b) => placeOf(a) - placeOf(b)))
  const each = <T>(pick: (node: Node, at: PlacedNode) => T | false | undefined): T[] =>
    placed
      .map((at) => pick(at.node, at))
      .filter((found): found is T => found !== false && found !== undefined)
  return {
    complete: !pieces.includes(undefined),
    columns: each((node) => 'ColumnRef' in node && nameOf(node.ColumnRef.fields)),
    relations: each((node) => {
      if (!('RangeVar' in node)) return undefined
      const { schemaname: qualifier, relname: name = '', alias } = node.RangeVar
      return { qualifier, name, alias: alias?.aliasname ?? name }
    }),
    calls: each((node) => {
      if ('CallStmt' in node) return nameOf(node.CallStmt.funccall?.funcname)
      return 'FuncCall' in node && nameOf(node.FuncCall.funcname)
    }),
    others: each((node) => {
      if ('TypeCast' in node) return nameOf(node.TypeCast.typeName?.names)
      if ('CollateClause' in node) return nameOf(node.CollateClause.collname)
      return 'A_Expr' in node && nameOf(node.A_Expr.name)
    }).filter(({ qualifier }) => qualifier !== undefined),
    settings: each((node, at) => {
      if (!('FuncCall' in node) || nameOf(node.FuncCall.funcname).name !== 'current_setting') return undefined
      return { setting: textOf(node.FuncCall.args?.[0]), type: typeAround(at) }
    }),
    texts: each((node) => 'A_Const' in node && textOf(node)),
    readsUser: placed.some(
      ({ node }) => 'SQLValueFunction' in node && /USER|ROLE/.test(node.SQLValueFunction.op ?? ''),
    ),
  }
}

/** What these expressions name, together. */
export function mentionsOf(parser: Parser, expressions: readonly (string | null)[]): Mentions {
  return mentionsIn(
    expressions.filter((sql) => sql !== null).map((sql) => parser.statements(`select ${sql}`)),
  )
}

/** The names of the settings that are read by name, each once. */
export function settingNames({ settings }: Mentions): string[] {
  return [...new Set(settings.flatMap(({ setting }) => setting ?? []))]
}
