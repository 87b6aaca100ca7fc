import { printable } from '../../base/portable-sql.js'
import { RlsError } from '../../base/rls-error.js'
import { EMPTY_STATE } from '../../ddl/diff-states.js'
import { BEGIN } from '../../ddl/lock-timeout.js'
import { createRoleSql } from '../../ddl/role-sql.js'
import type { SecurityState } from '../../policy/security-state.js'
import { type MigrationFile, parseMigration, renderMigration } from './migration-file.js'

const REPLACES = '-- replaces: '
const DUMP = '-- rls:dump'
const DUMP_END = '-- rls:dump-end'

/** What a baseline has besides the policies. It bears the name of the last migration that it stands for. */
export interface Baseline {
  /** The migrations before that one. */
  readonly replaces: readonly string[]
  /** The script that makes the tables. It is no part of the file's `up`. */
  readonly dump: string
}

export interface PolicyFile extends MigrationFile {
  readonly baseline?: Baseline
}

/** `dump` is a list of statements. The roles come before them, since they may name one. */
export function renderBaseline(
  state: SecurityState,
  replaces: readonly string[],
  dump: readonly string[],
): string {
  const text = renderMigration(EMPTY_STATE, state, 'adopt')
  const [begin, end] = [text.indexOf(`\n${BEGIN}`), text.lastIndexOf('\ncommit;\n')]
  const tables = dump.length > 0 ? [...state.roles.map(createRoleSql), ...dump] : []
  return [
    text.slice(0, begin),
    '-- A baseline: a new database runs it in place of the history up to its own name.',
    ...replaces.map((name) => REPLACES + printable(JSON.stringify(name))),
    BEGIN,
    '',
    DUMP,
    ...tables.map((statement) => `${statement};\n`),
    DUMP_END + text.slice(begin + BEGIN.length + 1, end),
    'commit;',
    '',
    '-- A baseline has no way down.',
    '-- rls:down',
    '-- rls:end',
    '',
  ].join('\n')
}

/** Reads an ordinary policy migration, or a baseline. */
export function parsePolicyFile(text: string, path: string): PolicyFile {
  const damaged = (what: string): never => {
    const message = `${path} is a baseline with ${what}. Restore it from version control.`
    throw new RlsError('RLS_MIGRATION_INVALID', message)
  }
  const lines = text.split('\n')
  const trimmed = lines.map((line) => line.trim())
  const [start, end] = [trimmed.indexOf(DUMP), trimmed.lastIndexOf(DUMP_END)]
  if (start < 0 && end < 0) return parseMigration(text, path)
  if (start < 0 || end < start) damaged(`no "${start < 0 ? DUMP : DUMP_END}" line`)

  const replaces = trimmed.slice(0, start).flatMap((line): string[] => {
    if (!line.startsWith(REPLACES.trim())) return []
    try {
      return [String(JSON.parse(/".*"$/s.exec(line)?.[0] ?? ''))]
    } catch {
      return damaged(`a damaged "${REPLACES.trim()}" line`)
    }
  })
  const rest = lines.map((line, at) => (at > start && at < end ? '' : line)).join('\n')
  return { ...parseMigration(rest, path), baseline: { replaces, dump: lines.slice(start, end).join('\n') } }
}

/** The latest baseline. An earlier one is among the migrations that it replaces. */
export function baselineOf(
  files: ReadonlyMap<string, PolicyFile>,
): (Baseline & { name: string }) | undefined {
  const [name, file] = [...files].findLast(([, { baseline }]) => baseline) ?? []
  return name !== undefined && file?.baseline ? { ...file.baseline, name } : undefined
}
