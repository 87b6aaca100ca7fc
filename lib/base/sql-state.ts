export function sqlState(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | undefined)?.code
  // Node's EPIPE has the same shape, and no class of SQLSTATE starts with an E.
  return typeof code === 'string' && /^[0-9A-DF-Z][0-9A-Z]{4}$/.test(code) ? code : undefined
}

/** Whether the server refused a statement and the session lives on. */
export function isStatementError(error: unknown): boolean {
  const code = sqlState(error)
  return code !== undefined && !/^(08|57P|25P0[34])/.test(code)
}
