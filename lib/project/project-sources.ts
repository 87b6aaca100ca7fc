import { randomBytes } from 'node:crypto'
import { relative, sep } from 'node:path'
import { stringLiteral } from '../base/typescript-text.js'
import type { DatabaseType } from './layout/find-types.js'
import type { CamelCase, Layout } from './layout/layout.js'

interface Head {
  readonly role: string
  readonly bypassRole?: string
  /** The argument of `withContext`. */
  readonly context: string
  /** The declaration of `Database`, for a project that has no such type. */
  readonly placeholder: string
}

const PLUGIN_IMPORT = "import { CamelCasePlugin } from 'kysely'"

/** With slashes on any system, since it goes into a file that is shared. */
export function projectPath(root: string, path: string): string {
  return relative(root, path).split(sep).join('/') || '.'
}

function lines(...parts: (string | false | undefined)[]): string {
  return parts.filter((part) => typeof part === 'string').join('\n')
}

function objectSource(values: Readonly<Record<string, string | boolean>>): string {
  const members = Object.entries(values).map(
    ([key, value]) => `${key}: ${typeof value === 'string' ? stringLiteral(value) : value}`,
  )
  return members.length > 0 ? `{ ${members.join(', ')} }` : ''
}

function pluginSource({ options }: CamelCase): string {
  return `new CamelCasePlugin(${objectSource(options)})`
}

function typeImport({ name, file, module }: DatabaseType, root: string): string {
  const path = module ?? `./${projectPath(root, file).replace(/(\.d)?\.([cm]?)ts$/, '.$2js')}`
  return `import type { ${name} } from ${stringLiteral(path)}`
}

/** The start of `rls.ts`, as far as the registry's creation. */
export function registryHead({ types, camelCase }: Layout, root: string, head: Head): string {
  // Random, since two packages of one process may have the same name or role.
  const id = `rls-${randomBytes(4).toString('hex')}`
  return lines(
    camelCase && PLUGIN_IMPORT,
    "import { createRls } from 'kysely-rls'",
    types
      ? typeImport(types, root)
      : `\n// Replace this with the type that you give to Kysely.\n${head.placeholder}`,
    '',
    `export const rls = createRls<${types?.name ?? 'Database'}>({`,
    '  // Lets the copies that a bundler makes of this file share one context. No other registry may have it.',
    `  id: ${stringLiteral(id)},`,
    '  // Every scoped statement runs as this role. The first migration creates it.',
    `  role: ${stringLiteral(head.role)},`,
    head.bypassRole &&
      `  // rls.bypass() runs as this role, which reaches every row. It takes no administrator to create it.\n  bypass: { role: ${stringLiteral(head.bypassRole)}, by: 'policies' },`,
    camelCase && `  plugins: [${pluginSource(camelCase)}],`,
    `}).withContext(${head.context})`,
  )
}

/** The text of an `rls.ts` that declares no table yet. */
export function emptyRegistrySource(layout: Layout, root: string, role: string): string {
  const column = layout.camelCase ? 'orgId' : 'org_id'
  const placeholder = `export interface Database {\n  notes: { id: number; ${column}: string; body: string }\n}`
  return `${registryHead(layout, root, { role, context: "{ orgId: 'uuid' }", placeholder })}

// Declare each table that the role may use, then run \`kysely-rls generate\`:
// rls.table('notes').isolateBy('${column}', 'orgId')
`
}

export function configSource({ migrations, camelCase }: Layout, folder: string): string {
  const migrator = objectSource(migrations.options)
  const more = [
    migrator && `migrator: ${migrator}`,
    camelCase && `plugins: [${camelCase.inMigrations ? pluginSource(camelCase) : ''}]`,
  ].filter(Boolean)
  const keys = ['rls', `folder: ${stringLiteral(folder)}`, ...more]
  const config =
    more.length > 0 ? `{\n${keys.map((key) => `  ${key},\n`).join('')}}` : `{ ${keys.join(', ')} }`
  return lines(
    camelCase?.inMigrations && PLUGIN_IMPORT,
    "import { defineConfig } from 'kysely-rls/inspect'",
    "import { rls } from './rls.js'",
    '',
    `export default defineConfig(${config})\n`,
  )
}
