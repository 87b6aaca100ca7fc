/** In milliseconds. Every query on a table queues behind DDL that waits for it. */
export const DEFAULT_LOCK_TIMEOUT = 3000

export function checkLockTimeout(value: unknown, report: (problem: string) => void): void {
  if (value === undefined || (Number.isInteger(value) && Number(value) >= 0 && Number(value) < 2 ** 31))
    return
  report('`lockTimeout` must be a whole number of milliseconds, or 0 to wait for ever')
}
