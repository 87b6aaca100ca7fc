/** In milliseconds. While DDL waits for a table's lock, every later query on that table waits behind it. */
export const DEFAULT_LOCK_TIMEOUT = 3000

export function checkLockTimeout(value: unknown, report: (problem: string) => void): void {
  if (value === undefined || (Number.isInteger(value) && Number(value) >= 0 && Number(value) < 2 ** 31))
    return
  report('`lockTimeout` must be a whole number of milliseconds, or 0 to wait for ever')
}

export const BEGIN: string = `begin;\nset local lock_timeout = '${DEFAULT_LOCK_TIMEOUT / 1000}s';`

/** A script for psql that runs `steps` in one transaction, under that timeout. */
export function transactionScript(steps: readonly string[]): string {
  return [BEGIN, ...steps, 'commit;'].join('\n\n')
}
