/** A statement that enforcement would refuse, or would run with no context. */
export interface Observation {
  /**
   * `no-context`: it runs outside `rls.run()` and `rls.bypass()`. `not-granted`: the registry does not let
   * its role do this.
   */
  readonly reason: 'no-context' | 'not-granted'
  /** Its text, without comments and with `?` for each literal. Parameters are never included. */
  readonly sql: string
  /** The tables at fault, such as `public.notes`. It is empty if the fault lies with no table. */
  readonly tables: readonly string[]
  /** The calls that led to it, one to a line. */
  readonly stack: string
}
