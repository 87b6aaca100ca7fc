/** One contender's turn. */
export interface Slice {
  readonly workload: string
  readonly concurrency: number
  readonly milliseconds: number
  /** Asks for the CPU time of the contender's process, in place of the time that passes. */
  readonly cpu?: boolean
}

/** Answers each slice that the parent sends with the microseconds that one operation took. */
export function serveSlices<W extends string>(operate: (workload: W) => Promise<void>): void {
  process.on('message', async ({ workload, concurrency, milliseconds, cpu }: Slice) => {
    const usage = process.cpuUsage()
    const start = performance.now()
    let operations = 0
    const loop = async (): Promise<void> => {
      while (performance.now() - start < milliseconds) {
        await operate(workload as W)
        operations++
      }
    }
    await Promise.all(Array.from({ length: concurrency }, loop))
    const { user, system } = process.cpuUsage(usage)
    process.send?.((cpu ? user + system : (performance.now() - start) * 1000) / operations)
  })
  process.on('disconnect', () => process.exit())
  process.send?.(0)
}
