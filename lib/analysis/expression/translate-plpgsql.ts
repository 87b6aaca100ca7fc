import { constant, type Expression, other, UNREADABLE, unwrap, withoutCasts } from './expression.js'
import { type EmbeddedSql, embeddedStatement } from './routine-body.js'

interface Embedded {
  readonly PLpgSQL_expr?: EmbeddedSql
}

/** The fields of the statements and variables that are followed. libpg-query has no types for them. */
interface Fields {
  readonly refname?: string
  readonly default_val?: Embedded
  readonly expr?: Embedded
  readonly cond?: Embedded
  readonly query?: Embedded
  readonly dynquery?: Embedded
  readonly sqlstmt?: Embedded
  readonly varno?: number
  readonly retvarno?: number
  readonly elog_level?: number
  readonly target?: Tagged
  readonly var?: Tagged
  readonly fields?: readonly { readonly name: string }[]
  readonly body?: readonly Tagged[]
  readonly stmts?: readonly Tagged[]
  readonly then_body?: readonly Tagged[]
  readonly elsif_list?: readonly Tagged[]
  readonly else_body?: readonly Tagged[]
  readonly exceptions?: Tagged
  readonly exc_list?: readonly Tagged[]
  readonly action?: readonly Tagged[]
}

type Tagged = Readonly<Record<string, Fields>>

export interface PlpgsqlTree {
  readonly plpgsql_funcs: readonly { PLpgSQL_function: { datums?: readonly Tagged[]; action: Tagged } }[]
}

// ERROR is 20 in some versions and 21 in others. RAISE has nothing above it.
const WARNING_LEVEL = 19

const fieldsOf = (tagged: Tagged | undefined): Fields => Object.values(tagged ?? {})[0] ?? {}

/** Whether a block has one handler, and both it and the handler go on to the statement after the block. */
function recovers(block: Fields): boolean {
  return (
    fieldsOf(block.exceptions).exc_list?.length === 1 &&
    !/"PLpgSQL_stmt_(return|raise)"/.test(JSON.stringify(block))
  )
}

/** A statement that runs only under `guards`. */
function guarded(effect: Expression, guards: readonly Expression[]): Expression {
  if (guards.length === 0) return effect
  const guard: Expression = { kind: 'and', args: guards }
  return { ...other(effect, guard), guard }
}

/** What FOUND holds after a statement. */
function foundBy(statement: Expression): Expression {
  const query = unwrap(statement)
  return query.kind === 'query' && query.sources.length > 0 ? { ...query, form: 'exists' } : other(statement)
}

/**
 * Turns a body into one expression. Each RETURN and RAISE becomes a branch of a CASE, under the conditions
 * that lead to it. `read` translates SQL with the `variables` as they are at that moment.
 */
export function translatePlpgsql(
  tree: PlpgsqlTree,
  variables: Map<string, Expression>,
  read: (sql: string) => Expression,
): Expression {
  const { datums = [], action = {} } = tree.plpgsql_funcs[0]?.PLpgSQL_function ?? {}
  const exits: Expression[] = []
  const effects: Expression[] = []
  let handled: Expression | undefined

  const embedded = (node: Embedded | undefined): Expression =>
    node?.PLpgSQL_expr ? read(embeddedStatement(node.PLpgSQL_expr)) : constant(null)
  const assign = (name: string | undefined, value: Expression, guards: readonly Expression[]): void => {
    effects.push(guarded(other(value), guards))
    if (name === undefined) return
    const before = variables.get(name) ?? constant(null)
    variables.set(
      name,
      guards.length > 0 ? { kind: 'case', args: [{ kind: 'and', args: guards }, value, before] } : value,
    )
  }
  const store = (target: Tagged | undefined, row: Expression, guards: readonly Expression[]): void => {
    const { refname, fields } = fieldsOf(target)
    for (const name of fields?.map(({ name }) => name) ?? [refname])
      assign(name, fields?.length === 1 ? row : other(row), guards)
    variables.set('found', foundBy(row))
  }
  const dynamic = (node: Embedded | undefined): Expression => {
    const text = withoutCasts(embedded(node))
    return text.kind === 'constant' ? read(`${text.value}`) : other(text, UNREADABLE)
  }

  const runUnknown = (tree: unknown, guards: readonly Expression[]): void => {
    if (typeof tree !== 'object' || tree === null) return
    for (const [key, child] of Object.entries(tree)) {
      if (key === 'PLpgSQL_expr') effects.push(guarded(embedded(tree), guards))
      else if (key === 'dynquery') effects.push(guarded(dynamic(child), guards))
      else if (key.startsWith('PLpgSQL_stmt_')) run([tree as Tagged], [...guards, other()])
      else runUnknown(child, guards)
    }
  }
  const runHandlers = (handlers: unknown, guards: readonly Expression[]): void => {
    const count = exits.length
    runUnknown(handlers, guards)
    const [guard, result, ...more] = exits.slice(count)
    // Only a lone handler that always returns is followed. Any other may turn a failure into any result.
    handled = !handled && result && guard?.args.length === 1 && more.length === 0 ? result : other()
  }
  const runRecovering = ({ body, exceptions }: Fields, guards: readonly Expression[]): void => {
    const [before, count] = [new Map(variables), effects.length]
    run(body, guards)
    const tried = new Map(variables)
    const steps = effects.splice(count)
    effects.push({ kind: 'catch', args: [other(...steps), other()] })
    for (const name of tried.keys()) variables.set(name, before.get(name) ?? constant(null))
    run(fieldsOf(fieldsOf(exceptions).exc_list?.[0]).action, guards)
    for (const [name, recovered] of variables) {
      const value = tried.get(name) ?? constant(null)
      if (value !== recovered) variables.set(name, { kind: 'catch', args: [value, recovered, ...steps] })
    }
  }
  const runIf = (fields: Fields, outer: readonly Expression[]): void => {
    let guards = outer
    for (const { cond, then_body, stmts } of [fields, ...(fields.elsif_list ?? []).map(fieldsOf)]) {
      const condition = embedded(cond)
      run(then_body ?? stmts, [...guards, condition])
      guards = [...guards, { kind: 'operator', name: 'IS_NOT_TRUE', args: [condition] }]
    }
    run(fields.else_body, guards)
  }
  const run = (statements: readonly Tagged[] | undefined, guards: readonly Expression[]): void => {
    for (const statement of statements ?? []) {
      const type = Object.keys(statement)[0]?.replace('PLpgSQL_stmt_', '')
      const fields = fieldsOf(statement)
      const exit = (result: Expression): number =>
        exits.push({ kind: 'and', args: guards, exit: true }, result)
      if (type === 'block') {
        if (recovers(fields)) runRecovering(fields, guards)
        else {
          run(fields.body, guards)
          if (fields.exceptions !== undefined) runHandlers(fields.exceptions, guards)
        }
      } else if (type === 'if') {
        runIf(fields, guards)
      } else if (type === 'assign') {
        assign(fieldsOf(datums[fields.varno ?? 0]).refname, embedded(fields.expr), guards)
      } else if (type === 'return') {
        const variable = fields.retvarno === undefined ? undefined : fieldsOf(datums[fields.retvarno]).refname
        exit(fields.expr ? embedded(fields.expr) : (variables.get(variable ?? '') ?? other()))
      } else if (type === 'raise') {
        if ((fields.elog_level ?? 0) > WARNING_LEVEL) exit({ kind: 'raise', args: [] })
      } else if (type === 'execsql' || type === 'dynexecute') {
        const result = type === 'execsql' ? embedded(fields.sqlstmt) : dynamic(fields.query)
        effects.push(guarded(result, guards))
        store(fields.target, result, guards)
      } else if (type === 'fors' || type === 'dynfors') {
        store(fields.var, other(type === 'fors' ? embedded(fields.query) : dynamic(fields.query)), guards)
        run(fields.body, [...guards, other()])
      } else {
        if (type === 'foreach_a')
          assign(fieldsOf(datums[fields.varno ?? 0]).refname, other(embedded(fields.expr)), guards)
        if (type === 'perform') variables.set('found', foundBy(embedded(fields.expr)))
        runUnknown(fields, guards)
      }
    }
  }

  for (const datum of datums.map(fieldsOf)) {
    if (datum.default_val) assign(datum.refname, embedded(datum.default_val), [])
    else runUnknown(datum, [])
  }
  run([action], [])

  const [guard, first] = exits
  const result: Expression =
    first && guard?.args.length === 0 ? first : { kind: 'case', args: [...exits, other()] }
  return handled
    ? { kind: 'catch', args: [result, handled, ...effects] }
    : { kind: 'block', args: [result, ...effects] }
}
