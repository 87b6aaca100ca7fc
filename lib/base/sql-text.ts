export interface RelationName {
  readonly schema: string
  readonly name: string
}

/** PostgreSQL silently cuts a longer name. */
export const MAX_NAME_BYTES = 63

export function quoteIdentifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`
}

export function quoteNames(names: Iterable<string>): string {
  return [...names].map(quoteIdentifier).join(', ')
}

/** Also serves as a relation's key in a map: no two relations share it. */
export function quoteRelation({ schema, name }: RelationName): string {
  return `${quoteIdentifier(schema)}.${quoteIdentifier(name)}`
}

export function quoteRole(role: string): string {
  return role === 'public' ? 'public' : quoteIdentifier(role)
}

/**
 * A string literal that means the same whatever `standard_conforming_strings` says. It stays on one
 * line, so that no checkout can change its line endings.
 */
export function quoteLiteral(text: string): string {
  const quoted = text.replaceAll("'", "''")
  if (!/[\\\r\n]/.test(text)) return `'${quoted}'`
  return `E'${quoted.replaceAll('\\', '\\\\').replaceAll('\r', '\\r').replaceAll('\n', '\\n')}'`
}

export function quoteValue(text: string | null | undefined): string {
  return text === null || text === undefined ? 'null' : quoteLiteral(text)
}

/** A name for people: quoted only where it holds more than lower case letters, digits and `_`. */
export function displayName(name: string): string {
  return /^[a-z_][a-z0-9_]*$/.test(name) ? name : quoteIdentifier(name)
}

export function displayNames(names: readonly string[]): string {
  return names.map(displayName).join(', ')
}

/** `schema.name` for messages and findings. It is not SQL, since keywords go unquoted. */
export function displayRelation({ schema, name }: RelationName): string {
  return `${displayName(schema)}.${displayName(name)}`
}

/** Why PostgreSQL would refuse or change this name, if it would. */
export function nameProblem(name: unknown): string | undefined {
  if (typeof name !== 'string' || name === '') return 'must be a string that is not empty'
  if (/[\0\p{Surrogate}]/u.test(name)) return 'holds a character that PostgreSQL cannot store'
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) {
    return `is longer than ${MAX_NAME_BYTES} bytes, where PostgreSQL would cut it`
  }
  return undefined
}

/** A name may hold a line break, and what followed it would be SQL. */
export function sqlComment(text: string): string {
  return text.replace(/^/, '-- ').replace(/\r\n?|\n/g, '\n-- ')
}
