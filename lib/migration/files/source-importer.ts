import { readFileSync } from 'node:fs'
import type { TransformOptions, TransformResult } from 'jiti'
import { decodeText } from '../../base/read-text-file.js'

/** Entries of this package, by name. The user's files import them, so each entry hands itself down. */
export type Entries = Readonly<Record<string, object>>

export type ImportSource = (file: string) => Promise<Record<string, unknown>>

/** The error names the file, since it may be one that the config or the migration imports. */
function read(file: string): string {
  try {
    return decodeText(readFileSync(file))
  } catch (cause) {
    throw new Error(`${file}: ${(cause as Error).message}`, { cause })
  }
}

/**
 * Gives a function that runs a TypeScript or JavaScript file, with what it imports, and returns its
 * exports. `near` is a file of the project, from which its tsconfig is found. An import of `kysely-rls`
 * or of one of the `entries` gets this copy of the package.
 */
export async function sourceImporter(near: string, entries: Entries): Promise<ImportSource> {
  const { createJiti } = await import('jiti')
  const plain = createJiti(near, { fsCache: false })
  const jiti = createJiti(near, {
    // The default cache is a folder of code in the temporary directory, where any user can write.
    fsCache: false,
    moduleCache: false,
    interopDefault: true,
    tsconfigPaths: true,
    virtualModules: {
      kysely: await import('kysely'),
      'kysely-rls': await import('../../index.js'),
      ...entries,
    },
    // jiti reads every file as UTF-8, which leaves these characters in a file that is not.
    transform: (options: TransformOptions): TransformResult => {
      const misread = options.filename && /[\0\ufffd]/.test(options.source)
      const source = misread ? read(options.filename as string) : options.source
      return { code: plain.transform({ ...options, source }) }
    },
  })
  return async (filename) =>
    (await jiti.evalModule(read(filename), { filename, async: true, forceTranspile: true })) as Record<
      string,
      unknown
    >
}
