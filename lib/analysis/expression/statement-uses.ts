import type { InsertStmt, MergeStmt, Node, RangeVar, UpdateStmt } from 'libpg-query'
import type { Command } from '../../policy/security-state.js'
import { type Name, nameOf, textOf } from './mentions.js'
import { itemsOf, nodesOf, type PlacedNode } from './parse-tree.js'
import type { Parser } from './parser.js'

export interface RelationUse extends Name {
  readonly kind: 'relation'
  readonly command: Command
  /** Among `columns` it means the whole row, unless a column has that name. */
  readonly alias: string
  /**
   * The names that may be columns that it reads or sets, where `*` is all of them. An INSERT without a list of
   * columns has their places from 0 instead.
   */
  readonly columns: readonly (string | number)[]
  /** Set for the read that a write makes of its own table, which happens only if a name is one of its columns. */
  readonly byWrite?: true
}

export interface CallUse extends Name {
  readonly kind: 'call'
  readonly count: number
  /** Whether a CASE or COALESCE may pass over it. */
  readonly conditional: boolean
}

/** Something that a statement names, and that PostgreSQL checks a privilege for. */
export type Use = RelationUse | CallUse | (Name & { readonly kind: 'sequence' | 'type' })

type Write = InsertStmt & UpdateStmt & Pick<MergeStmt, 'mergeWhenClauses'>

const QUERIES = [
  'SelectStmt',
  'InsertStmt',
  'UpdateStmt',
  'DeleteStmt',
  'MergeStmt',
  'CallStmt',
  'ReturnStmt',
]

const typeOf = (node: Node): string => Object.keys(node)[0] ?? ''

const targetNames = (targets: readonly Node[] = []): string[] =>
  targets.flatMap((target) => ('ResTarget' in target && target.ResTarget.name) || [])

/** A name without a qualifier is counted only where the statement has no other table that it could belong to. */
function columnsOf(table: RangeVar, tree: unknown, alone: boolean): string[] {
  const alias = table.alias?.aliasname ?? table.relname
  return nodesOf(tree).flatMap(({ node }) => {
    if (!('ColumnRef' in node)) return []
    const { qualifier, name } = nameOf(node.ColumnRef.fields)
    return qualifier === alias || (qualifier === undefined && alone) ? name : []
  })
}

function relationUse(
  { schemaname, relname = '', alias }: RangeVar,
  command: Command,
  columns: RelationUse['columns'],
): RelationUse {
  return {
    kind: 'relation',
    qualifier: schemaname,
    name: relname,
    alias: alias?.aliasname ?? relname,
    command,
    columns,
  }
}

function insertedColumns({ cols, selectStmt }: InsertStmt): (string | number)[] {
  const names = targetNames(cols)
  const [row] = (selectStmt && 'SelectStmt' in selectStmt && selectStmt.SelectStmt.valuesLists) || []
  if (!row) return cols || !selectStmt ? names : ['*']
  return itemsOf(row).flatMap((value, place) => ('SetToDefault' in value ? [] : (names[place] ?? place)))
}

function writeUses(type: string, write: Write, alone: boolean): RelationUse[] {
  const { relation: table, onConflictClause: conflict } = write
  if (!table) return []
  // An INSERT sees its own table only in ON CONFLICT and RETURNING.
  const reading = { ...write, ...(type === 'InsertStmt' && { selectStmt: undefined }) }
  const uses = [
    { ...relationUse(table, 'select', columnsOf(table, reading, alone)), byWrite: true } as RelationUse,
  ]
  if (type === 'InsertStmt') uses.push(relationUse(table, 'insert', insertedColumns(write)))
  if (type === 'UpdateStmt') uses.push(relationUse(table, 'update', targetNames(write.targetList)))
  if (type === 'DeleteStmt') uses.push(relationUse(table, 'delete', []))
  if (conflict?.action === 'ONCONFLICT_UPDATE')
    uses.push(relationUse(table, 'update', targetNames(conflict.targetList)))
  for (const clause of write.mergeWhenClauses ?? []) {
    const { commandType = '', targetList } = 'MergeWhenClause' in clause ? clause.MergeWhenClause : {}
    const command = /^CMD_(INSERT|UPDATE|DELETE)$/.exec(commandType)?.[1]?.toLowerCase() as
      | Command
      | undefined
    if (command)
      uses.push(
        relationUse(table, command, targetList || command !== 'insert' ? targetNames(targetList) : ['*']),
      )
  }
  return uses
}

function mayBeSkipped({ node, parent }: PlacedNode): boolean {
  if (!parent) return false
  const outer = parent.node
  if ('CoalesceExpr' in outer && outer.CoalesceExpr.args?.[0] !== node) return true
  return 'CaseExpr' in outer || mayBeSkipped(parent)
}

/** The sequence in `nextval('name')`, whose argument is a name written as in SQL. */
function sequenceUse(parser: Parser, argument: Node | undefined): Use[] {
  const text = textOf(argument)
  const table = nodesOf(text && parser.statements(`table ${text}`)).find(
    ({ node }) => 'RangeVar' in node,
  )?.node
  if (!table || !('RangeVar' in table)) return []
  return [{ kind: 'sequence', qualifier: table.RangeVar.schemaname, name: table.RangeVar.relname ?? '' }]
}

/** What a query or a write uses. Other statements, such as DDL, give nothing. */
export function usesOf(parser: Parser, statement: Node): Use[] {
  if (!QUERIES.includes(typeOf(statement))) return []
  const placed = nodesOf(statement)
  const common = placed.flatMap(({ node }) => ('CommonTableExpr' in node ? node.CommonTableExpr.ctename : []))
  const sources = placed.filter(({ node }) => /^(Range|(Insert|Update|Delete|Merge)Stmt)/.test(typeOf(node)))
  const alone = sources.length === 1

  return placed.flatMap((at): Use[] => {
    const { node, parent } = at
    if ('RangeVar' in node) {
      const table = node.RangeVar
      if (parent && 'LockingClause' in parent.node) return []
      if (!table.schemaname && common.includes(table.relname)) return []
      return [relationUse(table, 'select', columnsOf(table, statement, alone))]
    }
    if ('TypeCast' in node) return [{ kind: 'type', ...nameOf(node.TypeCast.typeName?.names) }]
    const call = 'CallStmt' in node ? node.CallStmt.funccall : 'FuncCall' in node && node.FuncCall
    if (!call)
      return sources.includes(at) ? writeUses(typeOf(node), Object.values(node)[0] as Write, alone) : []
    const name = nameOf(call.funcname)
    if (name.qualifier === undefined && name.name === 'nextval') return sequenceUse(parser, call.args?.[0])
    return [{ kind: 'call', ...name, count: call.args?.length ?? 0, conditional: mayBeSkipped(at) }]
  })
}
