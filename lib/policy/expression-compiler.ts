import {
  AliasNode,
  ColumnNode,
  DummyDriver,
  expressionBuilder,
  IdentifierNode,
  isOperationNodeSource,
  Kysely,
  type KyselyPlugin,
  type OperationNode,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  QueryNode,
  type RootOperationNode,
  SelectionNode,
  SelectQueryNode,
  sql,
  TableNode,
  WithSchemaPlugin,
} from 'kysely'
import { sqlTokens } from '../base/sql-tokens.js'
import type { ContextField } from '../context/context-field.js'
import { contextFieldSql } from './context-sql.js'
import type { DeclaredExpression, DeclaredFunction, DeclaredName, RlsOptions } from './declarations.js'
import { InliningCompiler } from './inlining-compiler.js'
import { assertNoCapture, qualifyingBuilder } from './own-columns.js'
import type { RelationName } from './security-state.js'
import { shallowTree } from './shallow-tree.js'

/** Throws unless the text can stand between the parentheses of a policy and stay there. A function's body has `parameters`. */
function assertOneExpression(text: string, parameters = 0): void {
  let depth = 0
  let previous = ''
  let beforePrevious = ''
  for (const { kind, text: token } of sqlTokens(text)) {
    if (kind === 'comment') continue
    if (kind === 'unclosed') throw new Error('has a quote or a comment that is never closed')
    if (kind === 'parameter' && !(Number(token.slice(1)) <= parameters))
      throw new Error(`holds ${token}, and DDL takes no parameters: interpolate the value`)
    const code = kind === 'symbol' || kind === 'word' ? token : kind
    if (code === ';' || code === '\\') throw new Error(`holds "${code}", which no expression can`)
    if (code === '(') depth++
    if (code === ')' && --depth < 0) break
    if (code === ')' && previous === '(' && beforePrevious === 'in') {
      throw new Error('has an empty `in` list, which PostgreSQL refuses')
    }
    beforePrevious = previous
    previous = code
  }
  if (depth !== 0) throw new Error('has parentheses that do not match')
  if (previous === '') throw new Error('is empty')
}

function tableNode(name: DeclaredName): TableNode {
  if (typeof name !== 'string') return TableNode.createWithSchema(name.schema, name.name)
  const [first = '', second, ...rest] = name.split('.')
  if (rest.length > 0) throw new Error('has more than one dot: pass { schema, name } instead')
  return second === undefined ? TableNode.create(first) : TableNode.createWithSchema(first, second)
}

/** Each member as raw SQL. Reading any other throws what `refusal` gives. */
function rawMembers(
  members: readonly (readonly [string, string])[],
  refusal: (name: string) => string,
): object {
  return new Proxy(Object.fromEntries(members.map(([name, text]) => [name, sql.raw(text)])), {
    get: (target, name) => {
      if (typeof name === 'symbol' || Object.hasOwn(target, name)) return Reflect.get(target, name)
      throw new Error(refusal(name))
    },
  })
}

/** It builds queries, and can run none. */
function queryBuilder(): Kysely<unknown> {
  return new Kysely({
    dialect: {
      createAdapter: () => new PostgresAdapter(),
      createDriver: () => new DummyDriver(),
      createIntrospector: (db) => new PostgresIntrospector(db),
      createQueryCompiler: () => new PostgresQueryCompiler(),
    },
  })
}

/** Turns names and expressions into SQL as a Kysely with the same plugins and schema would. */
export class ExpressionCompiler {
  readonly #plugins: readonly KyselyPlugin[]
  readonly #context: object

  constructor(schema: string | undefined, plugins: readonly KyselyPlugin[], fields: readonly ContextField[]) {
    // Like `db.withSchema()`, a named schema goes through the plugins. `public` fills what they leave.
    this.#plugins = schema
      ? [new WithSchemaPlugin(schema), ...plugins]
      : [...plugins, new WithSchemaPlugin('public')]
    this.#context = rawMembers(
      fields.map((field) => [field.name, contextFieldSql(field)]),
      (name) => `reads ctx.${name}, which withContext does not declare`,
    )
  }

  relation(declared: DeclaredName): RelationName {
    if (typeof declared !== 'string') return { schema: declared.schema, name: declared.name }
    const { schema, identifier } = this.#transform(declared, sql`1`.toOperationNode()).table.table
    return { schema: schema?.name ?? 'public', name: identifier.name }
  }

  column(table: DeclaredName, column: string): string {
    if (typeof table !== 'string') return column
    const { node } = this.#transform(table, ColumnNode.create(column))
    return (node as ColumnNode).column.name
  }

  /** Throws an error whose message completes "the clause …". */
  expression(table: DeclaredName, declared: DeclaredExpression): string {
    const own = tableNode(table)
    const result =
      typeof declared === 'function'
        ? declared(qualifyingBuilder(expressionBuilder(), own) as never, this.#context as never)
        : declared
    if (!isOperationNodeSource(result)) {
      throw new Error('must return a Kysely expression, such as eb(…), eb.lit(true) or sql`…`')
    }
    const built = shallowTree(result.toOperationNode())
    assertNoCapture(built, own.table.identifier.name)
    const text = new InliningCompiler().compileExpression(this.#transform(table, built).node)
    assertOneExpression(text)
    return text
  }

  /** An expression or a statement, with `$1` for the first of `parameters`. It throws as `expression` does. */
  functionBody(body: DeclaredFunction['options']['body'], parameters: readonly string[]): string {
    const args = rawMembers(
      parameters.map((name, at) => [name, `$${at + 1}`]),
      (name) => `reads args.${name}, which \`args\` does not declare`,
    )
    const result = body({ db: queryBuilder(), eb: expressionBuilder(), args, ctx: this.#context } as never)
    if (!isOperationNodeSource(result))
      throw new Error('must return a Kysely expression, or a query without execute()')
    const node = result.toOperationNode()
    const queryId = { queryId: 'function' }
    const compiler = new InliningCompiler()
    const text = QueryNode.is(node)
      ? compiler.compileQuery(
          this.#plugins.reduce(
            (query: RootOperationNode, plugin) => plugin.transformQuery({ node: query, queryId }),
            node,
          ),
          queryId,
        ).sql
      : compiler.compileExpression(this.#transform('function', node).node)
    assertOneExpression(text, parameters.length)
    return text
  }

  /** Plugins transform whole queries, so the node rides in `select <node> from <table>`. */
  #transform(table: DeclaredName, node: OperationNode): { table: TableNode; node: OperationNode } {
    const queryId = { queryId: 'policy' }
    let query = SelectQueryNode.cloneWithSelections(SelectQueryNode.createFrom([tableNode(table)]), [
      SelectionNode.create(AliasNode.create(node, IdentifierNode.create('policy'))),
    ])
    for (const plugin of this.#plugins)
      query = plugin.transformQuery({ node: query, queryId }) as SelectQueryNode
    return {
      table: query.from?.froms[0] as TableNode,
      node: (query.selections?.[0]?.selection as AliasNode | undefined)?.node as OperationNode,
    }
  }
}

export function compilerFor(
  { schema, plugins }: RlsOptions,
  fields: readonly ContextField[],
): ExpressionCompiler {
  return new ExpressionCompiler(schema, Array.isArray(plugins) ? plugins : [], fields)
}
