import type { Drift } from '../../check/drift.js'
import { describeDrift, describeRestored } from './confirm/describe-outcome.js'

/** What a run has to tell. A step may be tried many times, and each thing is told once. */
export class RunReport {
  readonly restored: Drift[] = []
  readonly drift: Drift[] = []
  readonly warnings: string[] = []
  readonly #onWarning: ((message: string) => void) | undefined

  constructor(onWarning?: (message: string) => void) {
    this.#onWarning = onWarning
  }

  readonly warn = (message: string): void => {
    if (this.warnings.includes(message)) return
    this.warnings.push(message)
    this.#onWarning?.(message)
  }

  restores(findings: readonly Drift[]): void {
    this.#add(findings, this.restored, describeRestored)
  }

  differs(findings: readonly Drift[]): void {
    this.#add(findings, this.drift, describeDrift)
  }

  #add(findings: readonly Drift[], known: Drift[], describe: (findings: readonly Drift[]) => string): void {
    const told = new Set(known.map(({ object, message }) => object + message))
    const fresh = findings.filter(({ object, message }) => !told.has(object + message))
    known.push(...fresh)
    if (fresh.length > 0) this.warn(describe(fresh))
  }
}
