import { mkdirSync, mkdtempSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { ROOT, temporaryFolder } from '../../scripts/checkout.js'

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

/** A temporary folder whose projects find the repository's packages, and `kysely-rls` as its sources. */
export function createWorkspace() {
  const { path: top, remove } = temporaryFolder('docs')
  const projects = join(top, 'projects')
  const modules = join(projects, 'node_modules')
  symlinkSync(join(ROOT, 'node_modules'), join(top, 'node_modules'), 'junction')

  const manifest = readFileSync(join(ROOT, 'package.json'), 'utf8')
  const fromSources = manifest.replace(/dist\/(?:cjs\/)?(.*)\.(d\.ts|js)"/g, 'lib/$1.ts"')
  writeFile(join(modules, 'kysely-rls/package.json'), fromSources)
  symlinkSync(join(ROOT, 'lib'), join(modules, 'kysely-rls/lib'), 'junction')

  // An `npx` that knows these commands alone, so that a page can never fetch a package.
  const bin = join(top, 'bin')
  const script = (name: string, body: string) => writeFile(join(bin, name), `#!/bin/sh\n${body}\n`, 0o755)
  script('tsx', `exec "${process.execPath}" --import tsx "$@"`)
  script('kysely-rls', `exec "${bin}/tsx" "${join(ROOT, 'lib/cli/bin.ts')}" "$@"`)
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
