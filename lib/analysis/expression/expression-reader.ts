import type { Node } from 'libpg-query'
import { sqlTokens } from '../../base/sql-tokens.js'
import type { Relation, Routine, Schema } from '../../catalog/catalog.js'
import type { CatalogIndex } from '../../catalog/catalog-index.js'
import { type Expression, other, UNREADABLE } from './expression.js'
import type { Parser } from './parser.js'
import { sqlBody } from './routine-body.js'
import type { Scope } from './scope.js'
import { translate } from './translate-expression.js'
import { type PlpgsqlTree, translatePlpgsql } from './translate-plpgsql.js'

/** What makes a policy's clause a statement that the parser takes. */
export const CLAUSE_PREFIX = 'select '

/** The most function bodies that one expression is followed into. */
const MAX_EXPANSIONS = 200

/** Turns the SQL in a catalog into expressions. */
export class ExpressionReader {
  readonly #parser: Parser
  readonly #index: CatalogIndex
  readonly #schemas: readonly string[]
  readonly #wholes = new Map<Relation | Routine, Expression>()
  readonly #trees = new Map<Routine, unknown>()
  readonly #expanding = new Set<Routine>()
  #budget = 0

  constructor(parser: Parser, index: CatalogIndex, schemas: readonly Schema[]) {
    this.#schemas = schemas.map(({ name }) => name)
    this.#parser = parser
    this.#index = index
  }

  clause(table: Relation, text: string): Expression {
    this.#budget = MAX_EXPANSIONS
    const [statement] = this.#parser.statements(CLAUSE_PREFIX + text) ?? []
    if (!statement || !('SelectStmt' in statement)) return UNREADABLE
    const levels = [[{ alias: table.name, relation: table, judged: true as const }]]
    return translate(statement.SelectStmt.targetList?.[0], { ...this.#scope([]), levels })
  }

  view(view: Relation): Expression {
    return this.#once(view, () =>
      this.#block(this.#parser.statements(view.query?.definition ?? ''), this.#scope([])),
    )
  }

  /** The body, for arguments that could be anything. */
  routine(routine: Routine): Expression {
    return this.#once(routine, () =>
      this.#expand(
        routine,
        routine.parameters.map(() => ({ ...other(), given: 'argument' })),
      ),
    )
  }

  #once(key: Relation | Routine, read: () => Expression): Expression {
    this.#budget = MAX_EXPANSIONS
    const expression = this.#wholes.get(key) ?? read()
    this.#wholes.set(key, expression)
    return expression
  }

  #scope(searchPath: readonly string[], variables: Scope['variables'] = new Map()): Scope {
    const expand: Scope['expand'] = (routine, inputs) => this.#expand(routine, inputs)
    return { index: this.#index, searchPath, levels: [], commonTables: [], variables, expand }
  }

  #block(statements: readonly Node[] | undefined, scope: Scope): Expression {
    if (!statements) return UNREADABLE
    // The last statement gives the result.
    return { kind: 'block', args: statements.map((statement) => translate(statement, scope)).reverse() }
  }

  #expand(routine: Routine, inputs: readonly Expression[]): Expression {
    if (this.#expanding.has(routine)) return other()
    if (!routine.definition || this.#budget-- <= 0) return UNREADABLE
    const variables = new Map<string, Expression>()
    for (const [place, input] of inputs.entries()) {
      variables.set(`$${place + 1}`, input).set(routine.parameters[place] || '$', input)
    }
    if (routine.returns === 'trigger')
      for (const name of ['new', 'old']) variables.set(name, { ...other(), given: 'row' })
    // The caller's path may hold any schema, so a name that is in no likely one is looked for in all.
    const elsewhere = routine.searchPath === null ? this.#schemas : []
    const scope = this.#scope([...searchPathOf(routine), ...elsewhere], variables)
    this.#expanding.add(routine)
    const body =
      routine.language === 'sql'
        ? this.#block(sqlBody(this.#parser, routine.definition), scope)
        : this.#plpgsqlBody(routine, variables, scope)
    this.#expanding.delete(routine)
    return body
  }

  #plpgsqlBody(routine: Routine, variables: Map<string, Expression>, scope: Scope): Expression {
    if (!this.#trees.has(routine)) this.#trees.set(routine, this.#parser.plpgsql(routine.definition ?? ''))
    const tree = this.#trees.get(routine) as PlpgsqlTree | undefined
    if (!tree) return UNREADABLE
    return translatePlpgsql(tree, variables, (sql) => this.#block(this.#parser.statements(sql), scope))
  }
}

/** A function with no path of its own takes its caller's, which is most likely to be this. */
export function searchPathOf({ searchPath, schema }: Routine): string[] {
  if (searchPath === null) return [...new Set(['public', schema])]
  return [...sqlTokens(searchPath)].filter(({ kind }) => kind !== 'symbol').map(({ text }) => text)
}
