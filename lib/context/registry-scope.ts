import { RlsError } from '../base/rls-error.js'
import { AmbientScope, type Frame, openBlock } from './ambient-scope.js'
import type { ContextField } from './context-field.js'
import type { Context } from './context-parser.js'

// Every copy of the package meets at this key. Its number changes if `AmbientScope` or `Frame` does.
const SCOPES: unique symbol = Symbol.for('kysely-rls.scopes.1')

function sharedScope(id: string): AmbientScope {
  const shared = globalThis as { [SCOPES]?: Map<string, AmbientScope> }
  shared[SCOPES] ??= new Map()
  const scope = shared[SCOPES].get(id) ?? new AmbientScope()
  shared[SCOPES].set(id, scope)
  return scope
}

/** The names of the fields that one list lacks, or declares in another way than the other. */
export function differingFields(ours: readonly ContextField[], theirs: readonly ContextField[]): string[] {
  const alike = (a: ContextField, b: ContextField): boolean =>
    a.name === b.name && a.type === b.type && a.setting === b.setting && a.optional === b.optional
  const unmatched = (these: readonly ContextField[], those: readonly ContextField[]): string[] =>
    these.filter((field) => !those.some((other) => alike(field, other))).map(({ name }) => name)
  return [...new Set([...unmatched(ours, theirs), ...unmatched(theirs, ours)])]
}

/** What a registry tells its scope about itself. */
export interface ScopeOwner {
  readonly id: string | undefined
  readonly canBypass: boolean
  /** The same array until a field is added. */
  fields(): readonly ContextField[]
}

/** Turns a frame that a copy of the registry entered into one that this registry can read. */
type Translation = (frame: Frame, context: Context) => Frame

/**
 * One registry's view of its ambient scope. Registries with the same id share that scope, and after a hot
 * reload they may declare different fields. So a context that another copy made is matched by field name.
 */
export class RegistryScope {
  /** The same object for all registries with one id. Its frames are as they were entered. */
  readonly ambient: AmbientScope
  readonly #owner: ScopeOwner
  #translations: { ours: readonly ContextField[]; from: WeakMap<object, Translation> } | undefined

  constructor(owner: ScopeOwner) {
    this.#owner = owner
    this.ambient = owner.id === undefined ? new AmbientScope() : sharedScope(owner.id)
  }

  /** Never throws. If the scope in force does not fit this registry, reading its context does. */
  frame(): Frame | undefined {
    const frame = this.ambient.frame()
    if (!frame || this.#owner.id === undefined) return frame
    if (!this.#owner.canBypass && openBlock(frame.bypass)) {
      return { context: this.#unreadable('only one of them has the `bypass` option'), bypass: undefined }
    }
    const { context } = frame
    return context?.fields ? this.#translation(context.fields)(frame, context) : frame
  }

  enter<T>(context: Context | undefined, fn: () => T): T {
    return this.ambient.enter(context, fn)
  }

  bypass<T>(fn: () => T): Promise<Awaited<T>> {
    return this.ambient.bypass(fn)
  }

  #translation(theirs: readonly ContextField[]): Translation {
    const ours = this.#owner.fields()
    if (this.#translations?.ours !== ours) this.#translations = { ours, from: new WeakMap() }
    let translation = this.#translations.from.get(theirs)
    if (!translation) {
      translation = this.#createTranslation(ours, theirs)
      this.#translations.from.set(theirs, translation)
    }
    return translation
  }

  #createTranslation(ours: readonly ContextField[], theirs: readonly ContextField[]): Translation {
    // A field that is left out is NULL, and a policy may read NULL as "no restriction".
    const differing = differingFields(ours, theirs).map((name) => `"${name}"`)
    if (differing.length > 0) {
      const unreadable = this.#unreadable(`they differ in their context fields: ${differing.join(', ')}`)
      return ({ bypass }) => ({ context: unreadable, bypass })
    }
    const positions = ours.map(({ name }) => theirs.findIndex((field) => field.name === name))
    if (positions.every((position, at) => position === at)) return (frame) => frame
    return ({ bypass }, { values, settings }) => ({
      context: { values, settings: positions.map((position) => settings[position] ?? ''), fields: ours },
      bypass,
    })
  }

  #unreadable(difference: string): Context {
    const refuse = (): never => {
      throw new RlsError(
        'RLS_CONTEXT_INVALID',
        `Two registries have the id ${JSON.stringify(this.#owner.id)}, but ${difference}. If the registry changed in a hot reload, restart the server, since a dialect keeps the registry that it was made with. If they are different registries, give each its own id.`,
      )
    }
    return {
      get values() {
        return refuse()
      },
      get settings() {
        return refuse()
      },
    }
  }
}
