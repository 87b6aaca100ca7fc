import type pg from 'pg'

/** What PostgreSQL does with a statement, found without the library, and rolled back. */
export async function realOutcome(pool: pg.Pool, settings: Record<string, string>, statement: string) {
  const client = await pool.connect()
  try {
    const sets = Object.entries(settings).map(
      ([name, text]) => `set local ${name} = ${client.escapeLiteral(text)}`,
    )
    await client.query(['begin', ...sets].join(';'))
    const { rowCount } = await client.query(statement)
    return { effect: rowCount ? 'success' : 'no-rows', code: undefined }
  } catch (error) {
    return { effect: 'error', code: error.code }
  } finally {
    await client.query('rollback')
    client.release()
  }
}
