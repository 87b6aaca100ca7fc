import { invalidArgument } from '../base/invalid-argument.js'
import { RlsError } from '../base/rls-error.js'
import { type ContextField, resolveFields } from '../context/context-field.js'
import { type Context, type ContextParser, createContextParser } from '../context/context-parser.js'
import type { ContextFields, FieldOptions, FieldType } from '../context/field-types.js'
import { RegistryScope } from '../context/registry-scope.js'
import { compileFunction } from './compile-function.js'
import { type CompiledRegistry, compileRegistry, type Declared } from './compile-registry.js'
import type { Declaration, DeclaredFunction, DeclaredName, GrantOptions, RlsOptions } from './declarations.js'
import { compilerFor } from './expression-compiler.js'
import { idProblem } from './option-checks.js'
import type { RelationName } from './security-state.js'
import { noteRegistry } from './twin-registries.js'

// A config loader may load a second copy of this module, so the key is the same in every copy.
export const REGISTRY: unique symbol = Symbol.for('kysely-rls.registry')

/** Whatever `createRls` returns, whichever its tables and fields. */
export interface AnyRls {
  readonly [REGISTRY]: unknown
}

function refuse(problems: readonly string[]): never {
  const distinct = [...new Set(problems)]
  const count = distinct.length === 1 ? 'a problem' : `${distinct.length} problems`
  throw new RlsError('RLS_POLICY_INVALID', `The RLS registry has ${count}:\n- ${distinct.join('\n- ')}`)
}

/** What stands behind an `Rls`: its declarations, compiled on demand, and its ambient scope. */
export class Registry {
  readonly scope: RegistryScope
  readonly options: RlsOptions
  readonly #fields: [string, FieldType | FieldOptions][] = []
  readonly #declared: Declared = { relations: [], grants: [], functions: [] }
  readonly #names = new Map<DeclaredName, RelationName>()
  readonly #volatile = new Map<DeclaredFunction, boolean>()
  #context: { fields: ContextField[]; parse: ContextParser; problems: string[] } | undefined
  #compiled: CompiledRegistry | undefined

  constructor(options: RlsOptions) {
    this.options = { ...options }
    const { id, bypass } = this.options
    this.scope = new RegistryScope({
      // A bad id is reported with the registry's other problems, and shares nothing until then.
      id: idProblem(id) ? undefined : id,
      canBypass: bypass !== undefined,
      fields: () => this.#resolveContext().fields,
    })
  }

  addFields(fields: ContextFields): void {
    this.#fields.push(...Object.entries(fields))
    this.#context = undefined
    this.#compiled = undefined
  }

  declare(declaration: Declaration): void {
    this.#declared.relations.push(declaration)
    this.#compiled = undefined
  }

  grant(objects: GrantOptions): void {
    this.#declared.grants.push(objects)
    this.#compiled = undefined
  }

  declareFunction(routine: DeclaredFunction): void {
    this.#declared.functions.push(routine)
    this.#compiled = undefined
  }

  /** PostgreSQL's name for a table or a function, after the registry's schema and plugins. */
  relationName(declared: DeclaredName): RelationName {
    const name = this.#names.get(declared) ?? compilerFor(this.options, []).relation(declared)
    this.#names.set(declared, name)
    return name
  }

  /** Whether the function is declared volatile, or writes. A mistake in it is for `compiled()` to report. */
  isVolatile(routine: DeclaredFunction): boolean {
    const known = routine.options.volatile ?? this.#volatile.get(routine)
    if (known !== undefined) return known
    // Its body may call it.
    this.#volatile.set(routine, false)
    const compiler = compilerFor(this.options, this.#resolveContext().fields)
    const compiled = compileFunction(this.relationName(routine.name), routine, compiler, () => {})
    if (compiled) this.#volatile.set(routine, compiled.volatile)
    else this.#volatile.delete(routine)
    return compiled?.volatile ?? false
  }

  /** The same object until something more is declared. Throws `RLS_POLICY_INVALID` with every problem. */
  compiled(): CompiledRegistry {
    if (this.#compiled) return this.#compiled
    const { fields, problems: fieldProblems } = this.#resolveContext()
    const problems = [...fieldProblems]
    const compiled = compileRegistry(this.options, fields, this.#declared, problems)
    if (problems.length > 0) refuse(problems)
    this.#compiled = compiled
    noteRegistry(compiled, this.scope.ambient)
    return compiled
  }

  /** Throws `RLS_CONTEXT_INVALID`. Null gives the anonymous context. */
  parseContext(input: unknown): Context {
    this.compiled()
    return this.#resolveContext().parse(input)
  }

  #resolveContext(): { fields: ContextField[]; parse: ContextParser; problems: string[] } {
    if (!this.#context) {
      const problems: string[] = []
      const fields = resolveFields(this.#fields, problems)
      this.#context = { fields, parse: createContextParser(fields, problems), problems }
    }
    return this.#context
  }
}

export function isRls(value: unknown): value is AnyRls {
  return typeof value === 'object' && value !== null && REGISTRY in value
}

export function registryOf(rls: AnyRls): Registry {
  if (!isRls(rls)) throw invalidArgument('`rls` must be the registry that createRls() returned.')
  return rls[REGISTRY] as Registry
}
