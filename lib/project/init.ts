import { existsSync } from 'node:fs'
import { join, resolve } from 'node:path'
import type { Kysely } from 'kysely'
import { invalidArgument } from '../base/invalid-argument.js'
import { displayRelation } from '../base/sql-text.js'
import { writeAtomically } from '../base/write-atomically.js'
import { roleProblem } from '../policy/option-checks.js'
import type { Draft } from './draft/draft.js'
import { draftRegistry } from './draft/draft-registry.js'
import { draftSource } from './draft/draft-source.js'
import { configIn } from './find-config.js'
import { findLayout, type Layout } from './layout/layout.js'
import { projectRole } from './project-role.js'
import { configSource, emptyRegistrySource, projectPath } from './project-sources.js'

export interface InitOptions<DB = unknown> {
  /** The project's folder. Default: the working directory. */
  readonly cwd?: string | undefined
  /** Where the migrations are, relative to `cwd`. Default: where the project has them, or else `migrations`. */
  readonly folder?: string | undefined
  /** Default: the package's name, followed by `_user`. */
  readonly role?: string | undefined
  /** The table of tenants, such as `orgs` or `app.orgs`. With it, the whole registry is drafted from `db`. */
  readonly tenant?: string | undefined
  /** A plain Kysely, which is only read. */
  readonly db?: Kysely<DB> | undefined
}

export interface DraftedTable {
  /** Such as `public.notes`. */
  readonly table: string
  /** `column` is `isolateBy`, and `parents` is `isolateThrough`. A closed table is declared with no policy. */
  readonly placement: 'column' | 'parents' | 'shared' | 'view' | 'closed' | 'left out'
  readonly reason: string
}

export interface InitResult {
  /** Absolute paths, as are `kept`. */
  readonly written: readonly string[]
  /** Files that were already there. */
  readonly kept: readonly string[]
  /** What the project already has, for people. Like `warnings`, it is absent if it would be empty. */
  readonly found?: readonly string[]
  readonly warnings?: readonly string[]
  /** With `tenant`: the context field, each table and view, and the table that may be one of members. */
  readonly draft?: {
    readonly field: string
    readonly tables: readonly DraftedTable[]
    readonly membership: string | undefined
  }
}

function describeLayout(
  { migrations: { folder, runner }, types, camelCase }: Layout,
  root: string,
): string[] {
  return [
    folder && `migrations in ${projectPath(root, folder)}`,
    runner && `the Migrator's options in ${projectPath(root, runner.path)}`,
    types && `the type ${types.name} in ${types.module ?? projectPath(root, types.file)}`,
    camelCase && `CamelCasePlugin in ${projectPath(root, camelCase.file)}`,
  ].filter((line) => line !== undefined)
}

function runnerWarnings({ migrations: { runner, runners, computed } }: Layout, root: string): string[] {
  if (!runner) return []
  const unaware = runners.filter(({ text }) => !text.includes('RlsMigrationProvider'))
  return [
    ...computed.map(
      (option) =>
        `${projectPath(root, runner.path)} computes ${option}. Give the same value under \`migrator\` in rls.config.ts before you migrate.`,
    ),
    ...unaware.map(
      ({ path }) =>
        `${projectPath(root, path)} runs your migrations, and will not know the policy migrations. With the first of them, give it \`provider: new RlsMigrationProvider({ rls, folder })\` from kysely-rls/migration, or run \`kysely-rls migrate\` in its place.`,
    ),
  ]
}

function describeDraft({ tenant, placements, membership }: Draft): NonNullable<InitResult['draft']> {
  return {
    field: tenant.field,
    tables: placements.map(({ table, kind, why }) => ({
      table: displayRelation(table),
      placement: kind,
      reason: why,
    })),
    membership: membership && displayRelation(membership.table),
  }
}

function checkOptions<DB>({ folder, role, tenant, db }: InitOptions<DB>): void {
  const problem = role === undefined ? undefined : roleProblem(role)
  if (problem) throw invalidArgument(`The role ${problem}.`)
  if (folder !== undefined && (typeof folder !== 'string' || folder.trim() === '')) {
    throw invalidArgument("The folder must be a path, such as 'migrations'.")
  }
  if (tenant === undefined) return
  if (typeof tenant !== 'string' || tenant === '')
    throw invalidArgument("The tenant must be a table's name, such as 'orgs'.")
  if (typeof db?.withoutPlugins !== 'function')
    throw invalidArgument('init(): `tenant` needs a Kysely instance as `db`.')
}

async function writeNew(cwd: string, files: Readonly<Record<string, string>>): Promise<InitResult> {
  const written: string[] = []
  const kept: string[] = []
  for (const [name, source] of Object.entries(files)) {
    const path = join(cwd, name)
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

/** Writes `rls.ts` and `rls.config.ts`. It overwrites nothing, and writes nothing where there is a config. */
export async function init<DB = unknown>(options: InitOptions<DB> = {}): Promise<InitResult> {
  checkOptions(options)
  const { tenant, db } = options
  const cwd = resolve(options.cwd ?? '.')
  const config = configIn(cwd)
  // `./rls.js` would find an rls.js first, and a new rls.ts would never be read.
  const registry = ['rls.js', 'rls.ts'].map((name) => join(cwd, name)).find(existsSync)
  if (tenant !== undefined && (config || registry)) {
    const there = [registry, config].flatMap((path) => (path ? projectPath(cwd, path) : []))
    throw invalidArgument(`A draft overwrites nothing: move ${there.join(' and ')} away first.`)
  }
  if (config) return { written: [], kept: [config] }

  const layout = await findLayout(cwd)
  const usual = await projectRole(cwd)
  const draft =
    tenant === undefined || !db ? undefined : await draftRegistry(db, tenant, { given: options.role, usual })
  const source = draft
    ? draftSource(draft, layout, cwd)
    : emptyRegistrySource(layout, cwd, options.role ?? usual)
  const folder = options.folder ?? projectPath(cwd, layout.migrations.folder ?? join(cwd, 'migrations'))
  // The config comes last, so a run that fails halfway can be repeated.
  const files = { ...(!registry && { 'rls.ts': source }), 'rls.config.ts': configSource(layout, folder) }
  const { written, kept } = await writeNew(cwd, files)

  const found = describeLayout(layout, cwd)
  const warnings = [...(draft?.warnings ?? []), ...runnerWarnings(layout, cwd)]
  return {
    written,
    kept: registry ? [registry, ...kept] : kept,
    ...(found.length > 0 && { found }),
    ...(warnings.length > 0 && { warnings }),
    ...(draft && { draft: describeDraft(draft) }),
  }
}
