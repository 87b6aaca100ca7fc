/** A hidden block of the page fills this in, as a request would. */
export const requestHeaders = new Headers()

export async function headers(): Promise<Pick<Headers, 'get' | 'has'>> {
  return requestHeaders
}

export async function cookies() {
  const pairs = (requestHeaders.get('cookie') ?? '').split('; ').map((pair) => pair.split(/=(.*)/))
  const all = pairs.map(([name, value]) => ({ name, value }))
  return { get: (name: string) => all.find((cookie) => cookie.name === name) }
}
