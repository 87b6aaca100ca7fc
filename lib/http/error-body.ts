/** The JSON of a 400 or a 403. */
export interface ErrorBody {
  readonly code: 'RLS_CONTEXT_INVALID' | 'RLS_REFUSED'
  readonly message: string
}

/** PostgreSQL's own message names the table and the policy. */
export const REFUSED: ErrorBody = Object.freeze({
  code: 'RLS_REFUSED',
  message: 'You may not write this row.',
})
