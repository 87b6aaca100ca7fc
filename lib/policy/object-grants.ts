import { checkKeys, isRecord, type Report } from '../base/invalid-argument.js'
import { nameProblem, quoteRelation } from '../base/sql-text.js'
import type { DeclaredName, GrantOptions } from './declarations.js'
import type { ExpressionCompiler } from './expression-compiler.js'
import { parseSignature } from './routine-signature.js'
import { compareText, type ObjectGrants, type RelationName, type RoleState } from './security-state.js'

function checked(relation: RelationName): RelationName {
  const problem = nameProblem(relation.name) ?? nameProblem(relation.schema)
  if (problem) throw new Error(problem)
  return relation
}

/**
 * The state of every `rls.grant()`, or undefined if they grant nothing. Readers get the schemas alone,
 * since to draw from a sequence or call a function may be to write.
 */
export function compileObjectGrants(
  calls: readonly GrantOptions[],
  { roles, readers }: { readonly roles: readonly RoleState[]; readonly readers: readonly string[] },
  compiler: ExpressionCompiler,
  report: Report,
): ObjectGrants | undefined {
  for (const call of calls) checkKeys(call, ['schemas', 'sequences', 'functions'], report)
  const everyone = roles.map(({ name }) => name)
  const writers = everyone.filter((name) => !readers.includes(name))

  /** One option of all the calls, in the order of `key`, with each object once. */
  const read = <T>(
    option: keyof GrantOptions,
    compile: (given: DeclaredName) => T,
    key: (item: T) => string,
  ): T[] => {
    const found = new Map<string, T>()
    for (const { [option]: list = [] } of calls) {
      if (!Array.isArray(list)) report(`\`${option}\` must be an array`)
      for (const given of Array.isArray(list) ? list : []) {
        try {
          if (typeof given !== 'string' && !(option === 'sequences' && isRecord(given)))
            throw new Error('must be a string')
          const item = compile(given as DeclaredName)
          found.set(key(item), item)
        } catch (error) {
          report(`${JSON.stringify(given)} in \`${option}\` ${(error as Error).message}`)
        }
      }
    }
    return [...found].sort(([a], [b]) => compareText(a, b)).map(([, item]) => item)
  }

  const schemas = read(
    'schemas',
    (given) => {
      const { schema } = checked({ schema: given as string, name: 'table' })
      return {
        name: schema.includes('.') ? schema : compiler.relation(`${schema}.table`).schema,
        roles: everyone,
      }
    },
    ({ name }) => name,
  )
  const sequences = read(
    'sequences',
    (given) => ({ ...checked(compiler.relation(given)), roles: writers }),
    quoteRelation,
  )
  const functions = read(
    'functions',
    (given) => {
      const parsed = parseSignature(given as string)
      if (!parsed) throw new Error("must be a name and the types of its arguments, such as 'next_code(text)'")
      const { schema = compiler.relation('table').schema, name, types } = parsed
      return { schema, name, signature: types.join(', '), roles: writers }
    },
    (routine) => quoteRelation(routine) + routine.signature,
  )

  if (schemas.length + sequences.length + functions.length === 0) return undefined
  if (writers.length === 0)
    report('nobody would get these: give createRls() a `role`, without `grants: false`')
  return { schemas, sequences, functions }
}
