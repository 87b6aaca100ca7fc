const MASK = '***'

function decoded(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}

/**
 * Masks passwords where a URL or a connection string shows one. `sources` are the arguments and variables
 * that may hold a URL: each is masked whole, so a password with a space or a slash in it goes too.
 */
export function hidePasswords(text: string, sources: readonly (string | undefined)[]): string {
  let hidden = text
  for (const source of sources) {
    const password = /^(?:[^:]*:\/\/)?[^:]*:(.+)@/s.exec(source ?? '')?.[1]
    if (!password) continue
    for (const form of [password, decoded(password)]) hidden = hidden.replaceAll(`:${form}@`, `:${MASK}@`)
  }
  return hidden
    .replace(/(:\/\/[^\s:/]*:)\S+@/g, `$1${MASK}@`)
    .replace(/(password=)(?:'[^']*'|[^\s&']+)/gi, `$1${MASK}`)
}
