import type { MergeStmt, Node, RangeVar, SelectStmt } from 'libpg-query'
import type { Relation } from '../../catalog/catalog.js'
import type { Expression, Insert, Query, Source } from './expression.js'
import { outerNodesOf } from './parse-tree.js'
import type { Scope } from './scope.js'

/** The clauses of SELECT, INSERT, UPDATE, DELETE and MERGE together. */
type StatementClauses = SelectStmt &
  Pick<MergeStmt, 'relation' | 'sourceRelation' | 'joinCondition'> & {
    usingClause?: Node[]
    selectStmt?: Node
    cols?: Node[]
  }

interface From {
  readonly sources: Source[]
  readonly conditions: Node[]
  /** Subqueries, functions and the conditions of outer joins. */
  readonly rest: Node[]
}

function tableSource({ schemaname, relname = '', alias }: RangeVar, scope: Scope): Source {
  const common = !schemaname && scope.commonTables.includes(relname)
  const relation = common
    ? undefined
    : scope.index.findRelation(relname, schemaname ? [schemaname] : scope.searchPath)
  return { alias: alias?.aliasname ?? relname, relation }
}

function collect(item: Node | undefined, from: From, scope: Scope, optional = false): void {
  if (!item) return
  if ('RangeVar' in item) {
    from.sources.push({ ...tableSource(item.RangeVar, scope), optional })
  } else if ('RangeTableSample' in item) {
    collect(item.RangeTableSample.relation, from, scope)
  } else if ('JoinExpr' in item) {
    const { larg, rarg, quals, jointype } = item.JoinExpr
    collect(larg, from, scope, optional || jointype === 'JOIN_RIGHT' || jointype === 'JOIN_FULL')
    collect(rarg, from, scope, optional || jointype === 'JOIN_LEFT' || jointype === 'JOIN_FULL')
    if (quals) from[jointype === 'JOIN_INNER' ? 'conditions' : 'rest'].push(quals)
  } else {
    const [{ alias }] = Object.values(item) as [Pick<RangeVar, 'alias'>]
    from.sources.push({ alias: alias?.aliasname ?? '', optional })
    from.rest.push(item)
  }
}

function insertInto(table: Relation, named: readonly Node[] | undefined, feed: Expression): Insert {
  const columns = named?.map((node) => ('ResTarget' in node && node.ResTarget.name) || '')
  const selected = feed.kind === 'query' && feed.outputs.length > 0 ? feed.outputs : undefined
  const row = selected ?? feed.args.find(({ kind }) => kind === 'list')?.args ?? []
  const names = columns ?? table.columns.map(({ name }) => name)
  return { table, values: new Map(row.map((value, place) => [names[place] ?? '', value])) }
}

/** Statements hold expressions and expressions hold statements, so the caller hands in `translate`. */
export function translateStatement(
  statement: StatementClauses,
  outer: Scope,
  translate: (node: Node, scope: Scope) => Expression,
  form: Query['form'],
  test?: Expression,
): Query {
  const {
    relation,
    fromClause = [],
    usingClause = [],
    sourceRelation,
    whereClause,
    joinCondition,
    ...tail
  } = statement
  const { targetList = [], larg, rarg, selectStmt, ...clauses } = tail
  const defined = (statement.withClause?.ctes ?? []).map(
    (cte) => ('CommonTableExpr' in cte && cte.CommonTableExpr.ctename) || '',
  )
  const around: Scope = { ...outer, commonTables: [...outer.commonTables, ...defined] }

  const from: From = {
    sources: [],
    conditions: [whereClause, joinCondition].flatMap((c) => c ?? []),
    rest: [],
  }
  // An INSERT, which has a `selectStmt`, does not read its table.
  if (relation && !statement.selectStmt)
    from.sources.push(tableSource(relation, { ...around, commonTables: [] }))
  for (const item of [...fromClause, ...usingClause, sourceRelation]) collect(item, from, around)

  const scope: Scope = { ...around, levels: [from.sources, ...around.levels] }
  const outputs = targetList.map((target) => translate(target, scope))
  const conditions = from.conditions.map((condition) => translate(condition, scope))
  const feed = selectStmt && translate(selectStmt, scope)
  const table = relation && feed && tableSource(relation, { ...around, commonTables: [] }).relation
  const rest = [
    ...(feed ? [feed] : []),
    ...from.rest.map((item) => translate(item, scope)),
    ...[larg, rarg].flatMap((side) => (side ? translateStatement(side, around, translate, 'other') : [])),
    ...outerNodesOf(clauses).map((node) => translate(node, scope)),
  ]
  const args = [...(test ? [test] : []), ...outputs, ...conditions, ...rest]
  return {
    kind: 'query',
    form,
    test,
    sources: from.sources,
    outputs,
    conditions,
    args,
    ...(table && feed && { insert: insertInto(table, statement.cols, feed) }),
  }
}
