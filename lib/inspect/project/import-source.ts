import { readFileSync } from 'node:fs'
import type { TransformOptions, TransformResult } from 'jiti'

function readSource(file: string): string {
  return readFileSync(file, 'utf8').replace(/^\uFEFF/, '')
}

/** Runs a TypeScript or JavaScript file, with what it imports, and gives its exports. */
export async function importSource(file: string): Promise<Record<string, unknown>> {
  const { createJiti } = await import('jiti')
  const plain = createJiti(file, { fsCache: false })
  const jiti = createJiti(file, {
    // The default cache is a folder of code in the temporary directory, where any user can write.
    fsCache: false,
    moduleCache: false,
    interopDefault: true,
    tsconfigPaths: true,
    // The registry is then built by the same release that reads it.
    virtualModules: {
      kysely: await import('kysely'),
      'kysely-rls': await import('../../index.js'),
      'kysely-rls/inspect': await import('../index.js'),
    },
    // jiti reads every file as UTF-8, which leaves these characters in a file that is not.
    transform: (options: TransformOptions): TransformResult => {
      const misread = options.filename && /[\0\uFFFD]/.test(options.source)
      const source = misread ? readSource(options.filename as string) : options.source
      return { code: plain.transform({ ...options, source }) }
    },
  })
  const exports = await jiti.evalModule(readSource(file), {
    filename: file,
    async: true,
    forceTranspile: true,
  })
  return exports as Record<string, unknown>
}
