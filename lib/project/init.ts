import { randomBytes } from 'node:crypto'
import { existsSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { invalidArgument } from '../base/invalid-argument.js'
import { writeAtomically } from '../base/write-atomically.js'
import { roleProblem } from '../policy/option-checks.js'
import { configIn } from './find-config.js'
import { projectRole } from './project-role.js'

export interface InitOptions {
  /** The project's folder. Default: the working directory. */
  readonly cwd?: string | undefined
  /** Where the migrations are, relative to `cwd`. Default: `migrations`. */
  readonly folder?: string | undefined
  /** Default: the package's name, followed by `_user`. */
  readonly role?: string | undefined
}

export interface InitResult {
  /** Absolute paths, as are `kept`. */
  readonly written: readonly string[]
  /** Files that were already there. */
  readonly kept: readonly string[]
}

function literal(text: string): string {
  const json = JSON.stringify(text)
  return /['\\]/.test(json) ? json : `'${text}'`
}

function registrySource(role: string): string {
  // Random, since two packages of one process may have the same name or role.
  const id = `rls-${randomBytes(4).toString('hex')}`
  return `import { createRls } from 'kysely-rls'

// Replace this with the type that you give to Kysely.
export interface Database {
  notes: { id: number; org_id: string; body: string }
}

export const rls = createRls<Database>({
  // Lets the copies that a bundler makes of this file share one context. No other registry may have it.
  id: ${literal(id)},
  // Every scoped statement runs as this role. The first migration creates it.
  role: ${literal(role)},
}).withContext({ orgId: 'uuid' })

// Declare each table that the role may use, then run \`kysely-rls generate\`:
// rls.table('notes').isolateBy('org_id', 'orgId')
`
}

function configSource(folder: string): string {
  return `import { defineConfig } from 'kysely-rls/inspect'
import { rls } from './rls.js'

export default defineConfig({ rls, folder: ${literal(folder)} })
`
}

/** Writes `rls.ts` and `rls.config.ts`. It overwrites nothing, and writes nothing where there is a config. */
export async function init(options: InitOptions = {}): Promise<InitResult> {
  const cwd = resolve(options.cwd ?? '.')
  const { folder = 'migrations', role = await projectRole(cwd) } = options
  const problem = roleProblem(role)
  if (problem) throw invalidArgument(`The role ${problem}.`)
  if (typeof folder !== 'string' || folder.trim() === '') {
    throw invalidArgument("The folder must be a path, such as 'migrations'.")
  }
  const config = configIn(cwd)
  if (config) return { written: [], kept: [config] }

  // The config comes last, so a run that fails halfway can be repeated.
  const files = { 'rls.ts': registrySource(role), 'rls.config.ts': configSource(folder) }
  const written: string[] = []
  const kept: string[] = []
  for (const [name, source] of Object.entries(files)) {
    const path = join(cwd, name)
    // `./rls.js` would find that file first, and a new rls.ts would never be read.
    const script = join(cwd, 'rls.js')
    if (name === 'rls.ts' && existsSync(script)) {
      kept.push(script)
      continue
    }
    try {
      await writeAtomically(path, source, { overwrite: false })
      written.push(path)
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST' || !existsSync(path)) throw error
      kept.push(path)
    }
  }
  return { written, kept }
}
