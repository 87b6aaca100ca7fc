import { existsSync } from 'node:fs'
import { basename, dirname, join, resolve } from 'node:path'
import { groupBy } from '../../base/group-by.js'
import { STAMPED } from '../../migration/files/next-name.js'
import { codeOf, type SourceFile } from './read-sources.js'

export interface Migrations {
  /** Absolute. */
  readonly folder: string | undefined
  /** The kysely-ctl config, or else the file that creates a Migrator. */
  readonly runner: SourceFile | undefined
  /** Every such file: an app often has one for a script and another for its start-up. */
  readonly runners: readonly SourceFile[]
  /** The Migrator's options that the runner gives as plain values. */
  readonly options: Readonly<Record<string, string | boolean>>
  /** Those that it computes, which `init` cannot copy. */
  readonly computed: readonly string[]
}

const OPTIONS =
  /\b(migrationTableName|migrationLockTableName|migrationTableSchema|allowUnorderedMigrations|disableTransactions)\b(?:\s*:\s*(?:(true|false)|(['"`])([^'"`$\\\n]*)\3)(?=\s*[,}]|[ \t]*(?:\/\/.*)?$))?/gm
const EXPORTS_UP = /\bexport\s+(async\s+)?(function|const)\s+up\b|\bexports\.up\b/

export function isCtlConfig({ path }: SourceFile): boolean {
  return /^kysely\.config\.[cm]?[jt]s$/.test(basename(path))
}

/** The strings in the value of `migrationFolder` make the path, as in `join(__dirname, '..', 'migrations')`. */
function namedFolder(runner: SourceFile, root: string): string | undefined {
  const value =
    /\bmigrationFolder\s*:\s*((?:[^,(){}\n]|\((?:[^()]|\([^()]*\))*\))*)/.exec(codeOf(runner))?.[1] ?? ''
  const parts = [...value.matchAll(/(['"`])([^'"`$\n]+)\1/g)].map((match) => match[2] as string)
  if (parts.length === 0) return undefined
  const places = [dirname(runner.path), root].map((from) => join(from, ...parts))
  return places.find(existsSync) ?? (isCtlConfig(runner) ? places[0] : undefined)
}

function fullestFolder(sources: readonly SourceFile[]): string | undefined {
  const migrations = sources.filter(({ path, text }) => STAMPED.test(basename(path)) && EXPORTS_UP.test(text))
  return [...groupBy(migrations, ({ path }) => dirname(path))].sort(
    ([, a], [, b]) => b.length - a.length,
  )[0]?.[0]
}

export function findMigrations(sources: readonly SourceFile[], root: string): Migrations {
  const runners = [
    ...sources.filter(isCtlConfig),
    ...sources.filter((source) => /\bnew Migrator\(/.test(codeOf(source))),
  ]
  const [runner] = runners
  const options: Record<string, string | boolean> = {}
  const computed = new Set<string>()
  for (const [, name = '', flag, , text] of runner ? codeOf(runner).matchAll(OPTIONS) : []) {
    if (flag === undefined && text === undefined) computed.add(name)
    else options[name] = text ?? flag === 'true'
  }
  const named = runner && namedFolder(runner, root)
  // A Migrator that names a compiled folder gets its migrations from the sources.
  const compiled = named !== undefined && /^[\\/](dist|build|out)([\\/]|$)/.test(named.slice(root.length))
  const folder = (compiled ? undefined : named) ?? fullestFolder(sources)
  return {
    folder: folder && resolve(folder),
    runner,
    runners,
    options,
    computed: [...computed].filter((name) => !(name in options)),
  }
}
