import { createRequire } from 'node:module'
import { resolve } from 'node:path'
import { RlsError } from '../../base/rls-error.js'

type LibpgQuery = typeof import('libpg-query')

let working: LibpgQuery | undefined

/** The copy that an installed kysely-rls depends on. pnpm lets no other package find it. */
function installedNear(file: string): LibpgQuery {
  return createRequire(createRequire(resolve(file)).resolve('kysely-rls/package.json'))('libpg-query')
}

/**
 * A bundler copies the JavaScript of libpg-query, but not the WebAssembly file beside it. That copy cannot
 * start, so the installed one is looked for: from the program's own file, and then from the working directory.
 */
export async function loadLibpgQuery(): Promise<LibpgQuery> {
  const copies = [
    () => working ?? import('libpg-query'),
    () => installedNear(process.argv[1] ?? 'package.json'),
    () => installedNear('package.json'),
  ]
  let cause: unknown
  for (const copy of copies) {
    try {
      const library = await copy()
      await library.loadModule()
      working = library
      return library
    } catch (error) {
      cause ??= error
    }
  }
  throw new RlsError(
    'RLS_UNSUPPORTED',
    "Cannot load libpg-query, PostgreSQL's parser, which needs its WebAssembly file. If this program is bundled, mark libpg-query as external and install it beside the bundle, or run the program where kysely-rls is installed.",
    { cause },
  )
}
