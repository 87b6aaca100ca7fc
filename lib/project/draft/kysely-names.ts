import { CamelCasePlugin } from 'kysely'
import type { RelationName } from '../../policy/security-state.js'
import type { Layout } from '../layout/layout.js'

class CaseMapper extends CamelCasePlugin {
  /** What the project may call a name of the database. The plugin has to turn that back into it. */
  spellings(name: string): string[] {
    return [this.camelCase(name), name].filter((spelt) => this.snakeCase(spelt) === name)
  }
}

/** Spells the database's names as the project's Kysely does. */
export class KyselyNames {
  readonly #mapper: CaseMapper | undefined
  readonly #keys: ReadonlySet<string> | undefined

  constructor({ camelCase, types }: Layout) {
    this.#mapper = camelCase && new CaseMapper(camelCase.options)
    this.#keys = types?.keys
  }

  #spellings(name: string): string[] {
    return /[.\s]/.test(name) ? [] : (this.#mapper?.spellings(name) ?? [name])
  }

  /** Undefined if Kysely cannot spell the table, or the project's type lacks it. */
  table({ schema, name }: RelationName): string | undefined {
    const prefixes = schema === 'public' ? [''] : this.#spellings(schema).map((spelt) => `${spelt}.`)
    const spellings = prefixes.flatMap((prefix) => this.#spellings(name).map((spelt) => prefix + spelt))
    return spellings.find((spelt) => this.#keys?.has(spelt) ?? true)
  }

  /** A type that is written by hand may have its columns in other files. */
  column(name: string): string | undefined {
    const spellings = this.#spellings(name)
    return spellings.find((spelt) => this.#keys?.has(spelt)) ?? spellings[0]
  }
}
