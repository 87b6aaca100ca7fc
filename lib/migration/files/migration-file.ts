import { printable } from '../../base/portable-sql.js'
import { RlsError } from '../../base/rls-error.js'
import { splitStatements, transactionControl } from '../../base/split-statements.js'
import { BEGIN } from '../../ddl/lock-timeout.js'
import { migrationSections, rolesToSetUp } from '../../ddl/migration-sql.js'
import type { Direction } from '../../ddl/step-sql.js'
import type { RoleState, SecurityState } from '../../policy/security-state.js'
import { AFTER_A_MERGE, MERGE_MARKER, stateHash } from './lock-file.js'

export const POLICY_SUFFIX = '.rls.sql'
const FORMAT = 2
const DOWN = '-- rls:down'
const END = '-- rls:end'
const ROLE = /^-- role: ("(?:[^"\\]|\\.)+")(?: (bypassrls|nobypassrls))?$/

export interface MigrationFile {
  readonly path: string
  /** A file of format 1 holds its own diagnostics. From format 2 they are the runner's. */
  readonly format: number
  /** The hashes of the states that it leads from and to. A file written by hand has none. */
  readonly states: { readonly from: string; readonly to: string } | undefined
  readonly up: string
  /** The `down` script. The file keeps it in comments, so that psql runs only `up`. */
  readonly down: string
}

export interface Script {
  readonly statements: readonly string[]
  /** The file's own `set local lock_timeout`. */
  readonly lockTimeout: string | undefined
  /** The roles that it creates if they are missing. */
  readonly roles: readonly RoleState[]
}

function roleLine({ name, bypass, everyRow }: RoleState): string {
  return `-- role: ${printable(JSON.stringify(name))}${everyRow ? '' : bypass ? ' bypassrls' : ' nobypassrls'}`
}

function script(
  from: SecurityState,
  to: SecurityState,
  direction: Direction,
  named: readonly string[],
): string[] {
  const sections = migrationSections(from, to, direction, named).map(({ title, statements }) =>
    // The way down follows the way up, where the reader has met the titles already.
    direction === 'down'
      ? `${statements.join(';\n')};`
      : `\n-- ${printable(title)}\n${statements.join(';\n')};`,
  )
  return [...rolesToSetUp(from, to).map(roleLine), BEGIN, ...sections, 'commit;'].join('\n').split('\n')
}

/** `named` are the roles that the registry names, whether or not migrations grant them anything. */
export function renderMigration(
  before: SecurityState,
  after: SecurityState,
  direction: 'up' | 'adopt',
  named: readonly string[] = [],
): string {
  return [
    `-- kysely-rls migration, format ${FORMAT}`,
    `-- state: ${stateHash(before)} -> ${stateHash(after)}`,
    ...script(before, after, direction, named),
    '',
    '-- The way down is commented out, so that `psql -v ON_ERROR_STOP=1 -f` goes up only.',
    DOWN,
    ...script(after, before, 'down', []).map((line) => (line === '' ? '--' : `-- ${line}`)),
    END,
    '',
  ].join('\n')
}

function refuse(path: string, problem: string): never {
  throw new RlsError('RLS_MIGRATION_INVALID', `${path} ${problem}`)
}

export function parseMigration(text: string, path: string): MigrationFile {
  const restore = 'Restore it from version control.'
  if (MERGE_MARKER.test(text)) refuse(path, `has a merge conflict. ${AFTER_A_MERGE}`)
  const lines = text.split('\n')
  const trimmed = lines.map((line) => line.trim())
  const header = (pattern: RegExp): string[] => pattern.exec(trimmed.find((l) => pattern.test(l)) ?? '') ?? []

  const [, format] = header(/^-- kysely-rls migration, format (\d+)$/)
  if (!format) refuse(path, `lacks the line "-- kysely-rls migration, format ${FORMAT}". ${restore}`)
  if (Number(format) < 1 || Number(format) > FORMAT) {
    refuse(path, `has format ${format}, and this release reads formats 1 to ${FORMAT}. Upgrade kysely-rls.`)
  }
  const [down, end] = [trimmed.indexOf(DOWN), trimmed.indexOf(END)]
  if (down < 0 || end < down) refuse(path, `is cut short: it lacks "${down < 0 ? DOWN : END}". ${restore}`)
  const stray = trimmed.findIndex((line, at) => at > down && line !== '' && !line.startsWith('--'))
  if (stray >= 0) {
    refuse(
      path,
      `has SQL on line ${stray + 1} that psql would run on the way up: below "${DOWN}", start every line with "-- ".`,
    )
  }

  const [, from, to] = header(/^-- state: (\w+) -> (\w+)$/)
  return {
    path,
    format: Number(format),
    states: from && to ? { from, to } : undefined,
    up: lines.slice(0, down).join('\n'),
    down: lines
      .slice(down + 1, end)
      .map((line) => line.replace(/^\s*-- ?/, ''))
      .join('\n'),
  }
}

function readRoles(file: MigrationFile, direction: 'up' | 'down'): RoleState[] {
  if (file.format === 1) return []
  return file[direction].split('\n').flatMap((line) => {
    if (!line.startsWith('-- role: ')) return []
    const [, quoted = '', attribute] = ROLE.exec(line.trim()) ?? []
    try {
      return [
        {
          name: JSON.parse(quoted),
          bypass: attribute === 'bypassrls',
          ...(!attribute && { everyRow: true }),
        },
      ]
    } catch {
      return refuse(file.path, 'has a damaged "-- role:" line. Restore it from version control.')
    }
  })
}

/** One direction's statements. The file's `begin` and `commit` are for psql, and are left out. */
export function readScript(file: MigrationFile, direction: 'up' | 'down'): Script {
  const all = splitStatements(file[direction])
  if (all.at(-1)?.ended === false) {
    refuse(file.path, `has a statement on the way ${direction} with an open quote or no semicolon.`)
  }
  const framed = all[0]?.opening === 'begin' && all.at(-1)?.opening === 'commit'
  const statements = framed ? all.slice(1, -1) : all
  if (statements.some(transactionControl)) {
    refuse(
      file.path,
      `begins or ends a transaction midway ${direction}, which could leave a table open. Keep one "begin;" first and one "commit;" last.`,
    )
  }
  const lockTimeout =
    statements[0]?.opening === 'set local lock_timeout' ? statements.shift()?.sql : undefined
  return { statements: statements.map(({ sql }) => sql), lockTimeout, roles: readRoles(file, direction) }
}
