import { fileURLToPath } from 'node:url'
import ts from 'typescript'

const root = fileURLToPath(new URL('../../..', import.meta.url))

/** What strict TypeScript says about `files`, with the package and Kysely as a project would have them. */
export function typeErrors(files: string[]): string[] {
  const resolution = { module: ts.ModuleKind.ESNext, moduleResolution: ts.ModuleResolutionKind.Bundler }
  const kysely = ts.resolveModuleName('kysely', `${root}lib/index.ts`, resolution, ts.sys)
  const program = ts.createProgram(files, {
    strict: true,
    noUnusedLocals: true,
    noUncheckedIndexedAccess: true,
    exactOptionalPropertyTypes: true,
    skipLibCheck: true,
    target: ts.ScriptTarget.ES2022,
    ...resolution,
    types: [],
    paths: {
      'kysely-rls': [`${root}lib/index.ts`],
      'kysely-rls/inspect': [`${root}lib/inspect/index.ts`],
      kysely: [kysely.resolvedModule!.resolvedFileName],
    },
  })
  return files
    .map((file) => program.getSourceFile(file)!)
    .flatMap((file) => [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)])
    .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'))
}
