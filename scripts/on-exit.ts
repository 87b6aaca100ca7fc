const pending = new Set<() => unknown>()
let interrupted = false

async function interrupt(): Promise<void> {
  if (interrupted) return
  interrupted = true
  // Work that is still running loses its server now, and its errors say nothing of use.
  process.stdout.write = () => true
  process.removeAllListeners('uncaughtException').on('uncaughtException', () => {})
  process.removeAllListeners('unhandledRejection').on('unhandledRejection', () => {})
  for (const cleanUp of [...pending].reverse()) {
    try {
      await cleanUp()
    } catch (error) {
      console.error(`Could not clean up: ${error}`)
    }
  }
  process.exit(130)
}

process.on('SIGINT', interrupt).on('SIGTERM', interrupt)
process.on('exit', () => {
  for (const cleanUp of [...pending].reverse()) cleanUp()
})

/**
 * Runs `cleanUp` once: when the returned function is called, on Ctrl-C, or at exit. At exit only its
 * synchronous part gets to run. After Ctrl-C this throws, so that work still running starts nothing new.
 */
export function onExit(cleanUp: () => unknown): () => Promise<void> {
  let result: { value: unknown } | undefined
  const once = (): unknown => {
    result ??= { value: cleanUp() }
    return result.value
  }
  pending.add(once)
  if (interrupted) throw new Error('Interrupted')
  return async () => {
    try {
      await once()
    } finally {
      pending.delete(once)
    }
  }
}
