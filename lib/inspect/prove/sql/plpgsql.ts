import type { Node } from 'libpg-query'
import { embeddedStatement } from '../../../analysis/expression/routine-body.js'
import { and, FALSE, not, or, type Term, TRUE } from '../logic/terms.js'
import { demand, type Frame, repeatedly, Unmodelled } from './machine.js'
import { pickRow } from './pick-row.js'
import { type Embedded, findAll, type Parts, type Program, partsIn, type Tagged } from './plpgsql-tree.js'
import { cast, shortType } from './types.js'
import {
  choose,
  condition,
  type Fields,
  guess,
  isTrue,
  joinTaints,
  listed,
  NULL,
  type Row,
  type Rows,
  some,
  taintOf,
  taintOfRows,
  type Value,
  valuesOf,
  where,
} from './value.js'

// ERROR is 20 in some versions and 21 in others. RAISE has nothing above it.
const WARNING_LEVEL = 19
const LOOP = /^(loop|while|fori|fors|foreach_a)$/

/** Works through a PL/pgSQL body. Every branch is taken, each under its own condition. */
export class Procedure {
  /** What RETURN gave. It is NULL where the body raises an error. */
  result: Value = NULL
  /** What RETURN NEXT and RETURN QUERY gave. */
  readonly rows: Row[] = []
  readonly variables: Map<string, Value>
  readonly #frame: Frame
  readonly #datums: readonly Parts[]
  /** The names of the OUT parameters. */
  readonly #outputs: readonly string[]
  /** When the statement at hand is reached. */
  #live: Term = TRUE
  #loops = 0

  constructor({ datums = [], action }: Program, outputs: readonly string[], frame: Frame) {
    this.#frame = frame
    this.#outputs = outputs
    this.#datums = datums.map(partsIn)
    this.variables = new Map([['found', condition(frame.formula, FALSE)], ...frame.variables])
    const declared = this.#datums.filter(
      ({ refname = '' }) => !/^(sqlstate|sqlerrm|\(unnamed row\)|)$/.test(refname),
    )
    if (new Set(declared.map(({ refname }) => refname)).size < declared.length)
      throw new Unmodelled('two variables of one name')
    const nested = findAll(partsIn(action), /^PLpgSQL_stmt_block$/).length > 0
    for (const datum of this.#datums) {
      const { refname = '', default_val, lineno = 0 } = datum
      if (this.variables.has(refname)) continue
      if (nested && default_val && lineno >= (partsIn(action).lineno ?? 0))
        throw new Unmodelled('a variable of an inner block')
      this.variables.set(refname, /^(tg_|sqlstate$|sqlerrm$)/.test(refname) ? this.#anything(refname) : NULL)
      if (default_val) this.#assign(datum, this.#value(default_val))
    }
    this.#run([action])
  }

  get #here(): Frame {
    const frame = this.#frame
    const snapshot = frame.volatile ? frame.run.state : frame.snapshot
    return {
      ...frame,
      snapshot,
      when: frame.formula.all(frame.when, this.#live),
      variables: new Map(this.variables),
    }
  }

  #anything(what: string, taint = taintOf(this.#frame.formula, [...this.variables.values()])): Value {
    return guess(this.#frame.formula, this.#frame.vars, what, taint)
  }

  #parse({ PLpgSQL_expr: sql }: Embedded = {}): Node {
    const [node] = (sql && this.#frame.run.schema.model.parser.statements(embeddedStatement(sql))) ?? []
    if (!node) throw new Unmodelled('SQL that cannot be parsed')
    return node
  }

  #first(sql: Embedded | undefined): Fields & { found: Term } {
    const frame = this.#here
    const rows = frame.machine.statement(this.#parse(sql), frame, true)
    return { names: rows.names, ...pickRow(rows, frame) }
  }

  #value(sql: Embedded | undefined): Value {
    return this.#first(sql).at(0)
  }

  #set(name: string, value: Value): void {
    this.variables.set(name, choose(this.#frame.formula, this.#live, value, this.variables.get(name) ?? NULL))
  }

  #assign({ refname = '', datatype, fieldname, recparentno = 0 }: Parts, value: Value): void {
    const typed = (type: string | undefined): Value =>
      type && !/%|^(record|unknown)$/i.test(type)
        ? cast(value, shortType(type.toLowerCase(), this.#frame), this.#here)
        : value
    if (fieldname === undefined) {
      this.#set(refname, { ...typed(datatype?.PLpgSQL_type?.typname), literal: undefined })
      return
    }
    const name = this.#datums[recparentno]?.refname ?? ''
    const whole = this.variables.get(name) ?? NULL
    if (!whole.fields) throw new Unmodelled('an assignment to a field')
    const { names } = whole.fields
    const values = valuesOf(whole.fields).map((old, at) =>
      names[at] === fieldname ? { ...typed(old.type), literal: undefined } : old,
    )
    this.#set(name, { ...whole, fields: { names, at: listed(values) } })
  }

  #store(target: Tagged | undefined, row: Fields): void {
    const parts = partsIn(target)
    if (parts.fields)
      for (const [at, { varno = 0 }] of parts.fields.entries())
        this.#assign(this.#datums[varno] ?? {}, row.at(at))
    // A variable of a table's row type takes the values by position, whatever their names.
    else if (
      /^record$/i.test(parts.datatype?.PLpgSQL_type?.typname ?? 'record') &&
      !/^(new|old)$/.test(parts.refname ?? '')
    )
      this.#set(parts.refname ?? '', {
        isNull: FALSE,
        term: this.#frame.formula.fresh('Int', this.#frame.vars),
        fields: row,
      })
    else
      this.#set(
        parts.refname ?? '',
        this.#anything('a variable of a row type', taintOf(this.#frame.formula, valuesOf(row))),
      )
  }

  /** Forgets the values of the variables that the statements may assign. */
  #forget(tree: unknown, taint?: Value['taint']): void {
    const { formula } = this.#frame
    const all = joinTaints(formula, [taint, taintOf(formula, [...this.variables.values()])])
    const numbers = findAll(tree, /^(varno|target)$/).filter(
      (part) => typeof part === 'number',
    ) as unknown as number[]
    const zero =
      findAll(tree, /^PLpgSQL_stmt_(assign|foreach_a)$/).some(({ varno }) => !varno) ||
      findAll(tree, /^PLpgSQL_row$/).some(({ fields }) => fields?.some(({ varno }) => !varno))
    const named = findAll(tree, /^PLpgSQL_(rec|var)$/).map(({ refname }) => ({ refname }))
    const datums = [
      ...[...numbers, ...(zero ? [0] : [])].map((at) => this.#datums[at] ?? {}),
      ...named,
      { refname: 'found' },
    ]
    for (const datum of datums as Parts[]) {
      const value = this.#anything('a loop or an exception handler', all)
      if (datum.fieldname === undefined) this.#set(datum.refname ?? '', value)
      else this.#assign(datum, value)
    }
  }

  /** Runs statements where `test` holds, and gives the condition under which they come to their end. */
  #branch(from: Term, test: Term, statements: readonly Tagged[] | undefined): Term {
    this.#live = this.#frame.formula.all(from, test)
    this.#run(statements)
    return this.#live
  }

  #if(parts: Parts): void {
    const { formula } = this.#frame
    const ends: Term[] = []
    for (const { cond, then_body, stmts } of [parts, ...(parts.elsif_list ?? []).map(partsIn)]) {
      const [from, test] = [this.#live, isTrue(this.#value(cond))]
      ends.push(this.#branch(from, test, then_body ?? stmts))
      this.#live = formula.all(from, not(test))
    }
    this.#live = formula.any(...ends, this.#branch(this.#live, TRUE, parts.else_body))
  }

  #block({ body, exceptions }: Parts): void {
    const { formula, vars, run } = this.#frame
    const handlers = partsIn(exceptions).exc_list ?? []
    const from = this.#live
    const caught = handlers.map(() =>
      run.world.bounded ? FALSE : formula.guess('Bool', vars, 'an exception handler'),
    )
    const ends = [this.#branch(from, not(or(...caught)), body)]
    for (const [at, handler] of handlers.entries()) {
      this.#live = formula.all(from, caught[at] as Term, not(or(...caught.slice(0, at))))
      // Variables keep what they were given before the error.
      if (this.#live !== FALSE) this.#forget(body, this.#reads(body))
      ends.push(this.#branch(this.#live, TRUE, partsIn(handler).action))
    }
    this.#live = formula.any(...ends)
  }

  /** Wherever the statements may get values from. */
  #reads(tree: unknown): Value['taint'] {
    const frame = this.#here
    const { state, alive } = frame.run
    const nodes = findAll(tree, /^PLpgSQL_expr$/).map((sql) => this.#parse({ PLpgSQL_expr: sql as never }))
    const { taint } = frame.machine.opaque(nodes, frame, 'a loop or an exception handler')
    Object.assign(frame.run, { state, alive })
    return taint
  }

  /** One pass, with any values in the variables that the loop assigns, stands for every pass. */
  #loop(parts: Parts, type: string): void {
    const { formula, vars, machine } = this.#frame
    const from = this.#live
    const taint = this.#reads(parts)
    this.#forget({ [`PLpgSQL_stmt_${type}`]: parts }, taint)
    const count = this.rows.length
    this.#loops++
    repeatedly(this.#frame, () => {
      const { body, ...head } = parts
      const nodes = findAll(head, /^PLpgSQL_expr$/).map((sql) => this.#parse({ PLpgSQL_expr: sql as never }))
      machine.opaque(nodes, this.#here, 'a loop')
      this.#branch(from, formula.guess('Bool', vars, 'a loop'), body)
    })
    this.#loops--
    if (this.rows.length > count) throw new Unmodelled('a loop that returns rows')
    // It goes on, unless a pass has returned. A later RETURN may then replace the result, or it may not.
    const returns = findAll(parts, /^PLpgSQL_stmt_return$/).length > 0
    this.#live = formula.all(from, returns ? formula.guess('Bool', vars, 'a loop') : TRUE)
    this.#forget({ [`PLpgSQL_stmt_${type}`]: parts }, taint)
  }

  #returned({ expr, retvarno }: Parts): Value {
    if (expr) return this.#value(expr)
    const outputs = this.#outputs.map((name) => this.variables.get(name) ?? NULL)
    if (outputs.length > 1)
      return { isNull: FALSE, term: '0', fields: { names: this.#outputs, at: listed(outputs) } }
    const datum = retvarno === undefined ? undefined : this.#datums[retvarno]
    if (datum && (datum.fieldname !== undefined || datum.fields)) throw new Unmodelled('a RETURN of a field')
    return outputs[0] ?? this.variables.get(datum?.refname ?? '') ?? NULL
  }

  #emit({ rows }: Pick<Rows, 'rows'>): void {
    const live = this.#live
    this.rows.push(...where(this.#frame.formula, rows, () => live))
  }

  #step(type: string, parts: Parts): void {
    const { formula, machine, run, vars } = this.#frame
    if (type === 'block') this.#block(parts)
    else if (type === 'if') this.#if(parts)
    else if (LOOP.test(type)) this.#loop(parts, type)
    else if (type === 'assign') {
      if (/^[^=]*\[/.test(parts.expr?.PLpgSQL_expr?.query ?? ''))
        throw new Unmodelled('an assignment to an element')
      this.#assign(this.#datums[parts.varno ?? 0] ?? {}, this.#value(parts.expr))
    } else if (type === 'execsql' || type === 'perform') {
      const row = this.#first(parts.sqlstmt ?? parts.expr)
      if (parts.strict) demand(this.#here, row.found)
      if (parts.target) this.#store(parts.target, row)
      this.#set('found', condition(formula, row.found))
    } else if (type === 'return') {
      this.result = choose(formula, this.#live, this.#returned(parts), this.result)
      this.#live = FALSE
    } else if (type === 'return_next') {
      const value = this.#returned(parts)
      this.#emit({ rows: [{ vars: [], guard: TRUE, at: value.fields?.at ?? (() => value) }] })
    } else if (type === 'return_query' && parts.query) {
      const rows = machine.statement(this.#parse(parts.query), this.#here)
      this.#emit(rows)
      this.#set('found', condition(formula, some(formula, rows.rows)))
    } else if (type === 'raise') {
      const told = findAll(parts, /^PLpgSQL_expr$/).map((sql) => this.#value({ PLpgSQL_expr: sql as never }))
      const guard = and(this.#here.when, run.alive)
      run.told.push(
        taintOfRows(formula, { names: told.map(() => ''), rows: [{ vars, guard, at: listed(told) }] }),
      )
      if ((parts.elog_level ?? 0) <= WARNING_LEVEL) return
      demand(this.#here, FALSE)
      this.#live = FALSE
    } else if (type === 'exit' && this.#loops > 0 && !('label' in parts)) {
      this.#live = formula.all(this.#live, parts.cond ? not(isTrue(this.#value(parts.cond))) : FALSE)
    } else if (type === 'getdiag') {
      for (const item of findAll(parts, /^PLpgSQL_diag_item$/))
        this.#assign(
          this.#datums[(item.target as unknown as number) ?? 0] ?? {},
          this.#anything('GET DIAGNOSTICS'),
        )
    } else
      throw new Unmodelled(
        /^dyn|^return_query$/.test(type) ? 'dynamic SQL' : `the statement ${type.toUpperCase()}`,
      )
  }

  #run(statements: readonly Tagged[] = []): void {
    for (const statement of statements) {
      if (this.#live === FALSE) return
      this.#step(Object.keys(statement)[0]?.replace('PLpgSQL_stmt_', '') ?? '', partsIn(statement))
    }
  }
}
