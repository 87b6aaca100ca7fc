import type { Kysely } from 'kysely'
import { invalidArgument } from '../../base/invalid-argument.js'
import { displayNames, displayRelation, nameProblem } from '../../base/sql-text.js'
import { ExpressionCompiler } from '../../policy/expression-compiler.js'
import { type AnyRls, registryOf } from '../../policy/registry.js'
import type { RelationName } from '../../policy/security-state.js'
import type { Sandbox } from '../../sandbox/sandbox.js'
import { type LiveTable, readLiveTable } from './live-table.js'

/** Finds what a name means: first as Kysely would compile it with the plugins, then as it is written. */
export class Spelling {
  readonly #compiler: ExpressionCompiler

  constructor(db: Pick<Kysely<unknown>, 'getExecutor'>, rls: AnyRls | undefined) {
    const options = rls && registryOf(rls).options
    this.#compiler = new ExpressionCompiler(options?.schema, options?.plugins ?? db.getExecutor().plugins, [])
  }

  async table(sandbox: Sandbox, given: string | RelationName): Promise<LiveTable> {
    const candidates = this.#candidates(given)
    for (const candidate of candidates) {
      const table = await readLiveTable(sandbox, candidate)
      if (table) return table
    }
    throw invalidArgument(
      `There is no table ${displayRelation(candidates[0] as RelationName)}: check its name and schema, and run the migrations.`,
    )
  }

  column(table: LiveTable, given: string): string {
    const names = table.columns.map((column) => column.name)
    const found = [this.#compiler.column('table', given), given].find((name) => names.includes(name))
    if (found !== undefined) return found
    throw invalidArgument(
      `${displayRelation(table)} has no column ${JSON.stringify(given)}: it has ${displayNames(names)}.`,
    )
  }

  #candidates(given: string | RelationName): RelationName[] {
    const parts = typeof given === 'string' ? given.split('.') : [given?.schema, given?.name]
    const problem = parts.length > 2 ? 'has more than one dot' : parts.map(nameProblem).find(Boolean)
    if (problem)
      throw invalidArgument(`\`table\` ${problem}: pass "name", "schema.name" or { schema, name }.`)
    if (typeof given !== 'string') return [given]
    const compiled = this.#compiler.relation(given)
    return [compiled, { schema: parts.at(-2) ?? compiled.schema, name: parts.at(-1) as string }]
  }
}
