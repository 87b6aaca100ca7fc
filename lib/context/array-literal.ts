/** PostgreSQL's text form of an array. Every element is quoted, so that no comma, brace or NULL is special. */
export function arrayLiteral(
  elements: readonly unknown[],
  toText: (element: unknown) => string = String,
): string {
  const parts = elements.map((element) => {
    if (element === null) return 'NULL'
    if (Array.isArray(element)) return arrayLiteral(element, toText)
    return `"${toText(element).replace(/["\\]/g, '\\$&')}"`
  })
  return `{${parts.join(',')}}`
}
