import type { GrantState, SecurityState } from '../../policy/security-state.js'

/** `true` stands for a value, or a list of values, that is stored as it is. A list of objects is `[shape]`. */
type Shape<T> = [T] extends [readonly (infer Item extends object)[]]
  ? readonly [Shape<Item>]
  : [T] extends [readonly unknown[]]
    ? true
    : [T] extends [object]
      ? {
          readonly [K in keyof T]-?: undefined extends T[K]
            ? Later<Shape<Exclude<T[K], undefined>>>
            : Shape<T[K]>
        }
      : true

/** An optional member. A state that has one needs version 2 of the lock. */
class Later<S> {
  readonly shape: S

  constructor(shape: S) {
    this.shape = shape
  }
}

const GRANTS: Shape<readonly GrantState[]> = [
  {
    role: true,
    privileges: true,
    columns: new Later({ select: new Later(true), insert: new Later(true), update: new Later(true) }),
  },
]

/**
 * The members that a lock stores, in the order in which they are written and hashed. A new member is
 * optional in `SecurityState` and `new Later(…)` here, so that a state without it keeps its hash.
 */
const STATE: Shape<SecurityState> = {
  roles: [{ name: true, bypass: true, everyRow: new Later(true) }],
  tables: [
    {
      schema: true,
      name: true,
      enabled: true,
      forced: true,
      policies: [{ name: true, kind: true, command: true, roles: true, using: true, withCheck: true }],
      grants: GRANTS,
      defaults: [{ column: true, expression: true }],
      parents: new Later([{ column: true, parent: { schema: true, name: true }, key: true }]),
    },
  ],
  views: [{ schema: true, name: true, grants: GRANTS }],
  readers: new Later({ roles: true, schemas: true }),
  grants: new Later({
    schemas: [{ name: true, roles: true }],
    sequences: [{ schema: true, name: true, roles: true }],
    functions: [{ schema: true, name: true, signature: true, roles: true }],
  }),
  functions: new Later([
    {
      schema: true,
      name: true,
      signature: true,
      returns: true,
      volatile: true,
      definer: true,
      searchPath: true,
      body: true,
      roles: true,
      lists: new Later({ schema: true, name: true, column: true }),
    },
  ]),
}

export interface StoredState {
  /** The same state with its keys in one order, whoever built it. */
  readonly state: SecurityState
  /** The first version of the lock that can hold it. */
  readonly version: 1 | 2
}

/** It throws if the state has another shape. */
export function storedState(given: SecurityState): StoredState {
  let version: StoredState['version'] = 1
  const copy = (value: unknown, shape: unknown): unknown => {
    if (shape === true) return value
    if (Array.isArray(shape)) return (value as unknown[]).map((item) => copy(item, shape[0]))
    const members = Object.entries(shape as object).flatMap(([key, inner]) => {
      const member = (value as Record<string, unknown>)[key]
      if (!(inner instanceof Later)) return [[key, copy(member, inner)]]
      if (member === undefined) return []
      version = 2
      return [[key, copy(member, inner.shape)]]
    })
    return Object.fromEntries(members)
  }
  return { state: copy(given, STATE) as SecurityState, version }
}
