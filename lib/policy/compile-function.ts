import { checkFlag, checkKeys, isRecord, type Report } from '../base/invalid-argument.js'
import { portableExpression } from '../base/portable-sql.js'
import { nameProblem } from '../base/sql-text.js'
import { sqlTokens } from '../base/sql-tokens.js'
import { SCALAR_RULES } from '../context/scalar-rules.js'
import type { DeclaredFunction } from './declarations.js'
import { compileClause } from './expand-policy.js'
import type { ExpressionCompiler } from './expression-compiler.js'
import type { FunctionState, RelationName } from './security-state.js'
import { tablesWritten } from './tables-read.js'

const SCALARS = Object.keys(SCALAR_RULES)
const TYPES: readonly unknown[] = [...SCALARS, ...SCALARS.map((type) => `${type}[]`), 'jsonb']
const RESULTS: readonly unknown[] = [...TYPES, ...SCALARS.map((type) => `setof ${type}`), 'void']
const TYPE_LIST = `${SCALARS.join(', ')}, an array of one, or jsonb`
// PostgreSQL's own limit.
const MAX_ARGUMENTS = 100

/** As PostgreSQL prints it. */
function printedType(type: string): string {
  return type.replace('timestamptz', 'timestamp with time zone')
}

function asStatement(text: string): string {
  const [first] = sqlTokens(text)
  const starts =
    first?.kind === 'word' && /^(select|with|insert|update|delete|merge|values)$/.test(first.text)
  return starts ? text : `select ${text}`
}

/** Undefined after a problem. */
export function compileFunction(
  name: RelationName,
  { options }: DeclaredFunction,
  compiler: ExpressionCompiler,
  report: Report,
): Omit<FunctionState, 'roles'> | undefined {
  let valid = true
  const about: Report = (problem) => {
    valid = false
    report(problem)
  }
  checkKeys(options, ['args', 'returns', 'body', 'definer', 'volatile', 'searchPath'], about)
  const { args = {}, returns, definer = false, volatile, searchPath = [] } = options
  checkFlag('definer', definer, about)
  checkFlag('volatile', volatile, about)
  const parameters = isRecord(args) ? Object.entries(args) : []
  if (!isRecord(args)) about("`args` must give each argument's type, such as { userId: 'integer' }")
  if (parameters.length > MAX_ARGUMENTS) about(`\`args\` has more than ${MAX_ARGUMENTS} arguments`)
  for (const [argument, type] of parameters)
    if (!TYPES.includes(type)) about(`the type of the argument "${argument}" must be ${TYPE_LIST}`)
  if (!RESULTS.includes(returns))
    about(`\`returns\` must be ${TYPE_LIST}, or 'setof' and one of them, or void`)
  if (
    !Array.isArray(searchPath) ||
    searchPath.some((schema) => nameProblem(schema) || /^(pg_|\$user$)/.test(schema))
  )
    about('`searchPath` must be an array of your own schemas')
  if (typeof options.body !== 'function') about('`body` must be a function of { db, eb, args, ctx }')
  if (!valid) return undefined

  const names = parameters.map(([argument]) => argument)
  const text = compileClause('body', options.body, () => compiler.functionBody(options.body, names), about)
  if (!valid || text === null) return undefined
  const body = asStatement(portableExpression(text).trim())
  const writes = tablesWritten(body, name.schema).length > 0
  if (writes && volatile === false)
    report('`body` writes, which only a volatile function may: leave `volatile` out')
  return {
    ...name,
    signature: parameters.map(([, type]) => printedType(type)).join(', '),
    returns: printedType(returns),
    volatile: volatile ?? writes,
    definer,
    searchPath: [...new Set(searchPath)],
    body,
  }
}
