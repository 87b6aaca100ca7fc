import { readFileSync } from 'node:fs'
import type { TransformOptions, TransformResult } from 'jiti'
import { decodeText } from '../../base/read-text-file.js'
import { migrationEntry } from './migration-entry.js'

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
 * exports. `near` is a file of the project, from which its tsconfig is found. An import of this package
 * gets this copy of it, and `modules` adds more such names.
 */
export async function sourceImporter(
  near: string,
  modules: Record<string, unknown> = {},
): Promise<ImportSource> {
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
      'kysely-rls/migration': await migrationEntry(),
      ...modules,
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
