/** One contender's turn. */
export interface Slice {
  readonly workload: string
  readonly concurrency: number
  readonly milliseconds: number
}

/** Answers each slice that the parent sends with the wall-clock microseconds that one operation took. */
export function serveSlices<W extends string>(operate: (workload: W) => Promise<void>): void {
  process.on('message', async ({ workload, concurrency, milliseconds }: Slice) => {
    const start = performance.now()
    let operations = 0
    const loop = async (): Promise<void> => {
      while (performance.now() - start < milliseconds) {
        await operate(workload as W)
        operations++
      }
    }
    await Promise.all(Array.from({ length: concurrency }, loop))
    process.send?.(((performance.now() - start) * 1000) / operations)
  })
  process.on('disconnect', () => process.exit())
  process.send?.(0)
}
