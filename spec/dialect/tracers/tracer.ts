/** A span as any of the tracers reports it, without its times. */
export interface Span {
  /** Sixteen hexadecimal digits, as in a `traceparent`. */
  id: string
  parentId: string | undefined
  name: string
  sql: string | undefined
  failed: boolean
  attributes: Record<string, unknown>
}

/** A real tracer, started before `pg` is loaded. */
export interface Tracer {
  inSpan<T>(name: string, work: () => Promise<T>): Promise<T>
  setEnabled?(enabled: boolean): void
  /** The spans that have ended, and the text of all that the tracer exported. */
  finish(): Promise<{ spans: Span[]; exported: string }>
}
