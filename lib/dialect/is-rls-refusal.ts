/**
 * Whether PostgreSQL refused a row because of a policy. A missing grant has the same code, 42501, but is a
 * fault of the deployment and not of the request. The message is translated on some servers, so the two are
 * told apart by the server function that raised the error.
 *
 * ```ts
 * if (isRlsRefusal(error)) return new Response('Forbidden', { status: 403 })
 * ```
 */
export function isRlsRefusal(error: unknown): boolean {
  const { code, routine } = Object(error) as { code?: unknown; routine?: unknown }
  return code === '42501' && routine === 'ExecWithCheckOptions'
}
