import { mkdirSync, mkdtempSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { buildSync } from 'esbuild'
import { ENTRIES, manifest, ROOT, temporaryFolder } from '../../scripts/checkout.js'

export const COMPILER_OPTIONS = {
  target: 'es2023',
  lib: ['es2023', 'esnext.disposable'],
  module: 'nodenext',
  types: ['node'],
  strict: true,
  verbatimModuleSyntax: true,
  experimentalDecorators: true,
  skipLibCheck: true,
  noEmit: true,
}

export function writeFile(path: string, text: string, mode?: number) {
  mkdirSync(dirname(path), { recursive: true })
  writeFileSync(path, text, { mode })
}

/** A temporary folder whose projects find the repository's packages, and `kysely-rls` as it is in lib/. */
export function createWorkspace() {
  const { path: top, remove } = temporaryFolder('docs')
  const projects = join(top, 'projects')
  const modules = join(projects, 'node_modules')
  symlinkSync(join(ROOT, 'node_modules'), join(top, 'node_modules'), 'junction')

  const exports = Object.fromEntries(
    ENTRIES.map(({ specifier, file }) => [
      specifier.replace(manifest.name, '.'),
      { types: file.replace(/dist(.*)js/, 'lib$1ts'), default: file },
    ]),
  )
  const own = join(modules, manifest.name)
  writeFile(
    join(own, 'package.json'),
    JSON.stringify({ name: manifest.name, version: manifest.version, type: 'module', exports }),
  )
  // Compiled once, the command starts in a fraction of the time that it takes under tsx.
  buildSync({
    entryPoints: ['lib/**/*.ts'],
    absWorkingDir: ROOT,
    outdir: join(own, 'dist'),
    target: 'es2023',
  })
  symlinkSync(join(ROOT, 'lib'), join(own, 'lib'), 'junction')

  // An `npx` that knows these commands alone, so that a page can never fetch a package.
  const bin = join(top, 'bin')
  const script = (name: string, body: string) => writeFile(join(bin, name), `#!/bin/sh\n${body}\n`, 0o755)
  script('tsx', `exec "${process.execPath}" --import tsx "$@"`)
  script('kysely-rls', `exec "${process.execPath}" "${join(own, 'dist/cli/bin.js')}" "$@"`)
  script('kysely', `exec "${bin}/tsx" "${join(ROOT, 'node_modules/.bin/kysely')}" "$@"`)
  script('npx', `command=$1; shift; exec "${bin}/$command" "$@"`)

  return {
    bin,
    remove,
    /** A new, empty ES module project. */
    project() {
      const folder = mkdtempSync(join(projects, 'page-'))
      writeFile(join(folder, 'package.json'), '{ "type": "module" }')
      writeFile(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions: COMPILER_OPTIONS }))
      return folder
    },
  }
}

export type Workspace = ReturnType<typeof createWorkspace>
