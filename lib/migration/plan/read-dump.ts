import { invalidArgument } from '../../base/invalid-argument.js'
import { readTextFile } from '../../base/read-text-file.js'
import { splitStatements } from '../../base/split-statements.js'
import { quoteRelation } from '../../base/sql-text.js'
import { type SqlToken, sqlTokens } from '../../base/sql-tokens.js'

export const DUMP_COMMAND = 'pg_dump --inserts'

/** The settings of a dump that its statements depend on. The others would only outlast it. */
const KEPT_SETTINGS = ['check_function_bodies', 'default_tablespace', 'default_table_access_method']

const MIGRATOR_TABLE =
  /^create table \S+ \. \S+ \( (?:name character varying [^,]*, (timestamp) character varying|id character varying [^,]*, is_locked integer) [^,]*$/

export interface Dump {
  /** What builds the same database inside one transaction, for any user, without the Migrator's tables. */
  readonly statements: readonly string[]
  /** The migrations that the dumped database had run. */
  readonly applied: readonly string[]
  /** How many rows of the app's tables it holds. */
  readonly rows: number
}

interface Statement {
  readonly sql: string
  readonly tokens: readonly SqlToken[]
  /** Its tokens, joined by spaces. Keywords are in lower case. */
  readonly words: string
  /** The first `schema.name` in it. */
  readonly subject: string | undefined
}

function readStatement(sql: string): Statement {
  const tokens = [...sqlTokens(sql)]
  const dot = tokens.findIndex(({ kind, text }) => kind === 'symbol' && text === '.')
  const [schema, name] = [tokens[dot - 1]?.text, tokens[dot + 1]?.text]
  const subject = schema && name && quoteRelation({ schema, name })
  return { sql, tokens, words: tokens.map(({ text }) => text).join(' '), subject }
}

/** A backslash outside a string or a comment starts a command of psql, which runs to the end of the line. */
function withoutPsqlCommands(text: string, refuse: (problem: string) => never): string {
  const kept: string[] = []
  let from = 0
  for (const token of sqlTokens(text)) {
    if (token.kind !== 'symbol' || token.text !== '\\' || token.start < from) continue
    const command = /\\(?:un)?restrict \w+/y
    command.lastIndex = token.start
    if (!command.test(text)) refuse('holds COPY data or a command of psql')
    kept.push(text.slice(from, token.start))
    from = command.lastIndex
  }
  return kept.join('') + text.slice(from)
}

/** Whoever runs the baseline takes the place of `migrator`, the user that built the dumped database. */
function portable({ sql, tokens, words }: Statement, migrator: string | undefined): string | undefined {
  const [, setting] = /^set (\w+)/.exec(words) ?? []
  if (setting) return KEPT_SETTINGS.includes(setting) ? `set local${sql.slice('set'.length)}` : undefined
  if (/^(select pg_catalog \. set_config |comment on extension )/.test(words)) return undefined
  if (words.startsWith('alter ') && migrator && words.endsWith(` owner to ${migrator}`)) return undefined
  if (words.startsWith('create schema ')) return `CREATE SCHEMA IF NOT EXISTS ${sql.slice(tokens[2]?.start)}`
  if (words.startsWith(`alter default privileges for role ${migrator ?? tokens[5]?.text} `))
    return `ALTER DEFAULT PRIVILEGES${sql.slice(tokens[5]?.end)}`
  return sql
}

/** Reads the plain output of pg_dump. */
export async function readDump(path: string): Promise<Dump> {
  const refuse = (problem: string): never => {
    throw invalidArgument(
      `${path} ${problem}. Run the whole history on a new database, and dump that with \`${DUMP_COMMAND}\`.`,
    )
  }
  const text =
    (await readTextFile(path, { code: 'RLS_MIGRATION_INVALID', maxBytes: 8 * 1024 * 1024 })) ??
    refuse('does not exist')
  if (!/^-- PostgreSQL database dump complete/m.test(text)) refuse('is not a whole dump in plain SQL')
  if (/^COPY .* FROM stdin;$/m.test(text)) refuse('holds its rows as COPY data')
  const all = splitStatements(withoutPsqlCommands(text, refuse)).map(({ sql }) => readStatement(sql))
  if (all.some(({ words }) => /^(set session authorization|drop|begin)\b/.test(words)))
    refuse('drops objects, switches users or has transactions of its own')

  const own = all.filter(({ words }) => MIGRATOR_TABLE.test(words))
  const histories = own.filter(({ words }) => MIGRATOR_TABLE.exec(words)?.[1])
  if (histories.length !== 1) refuse(`holds ${histories.length || 'no'} history tables of a Migrator`)
  const ofHistory = all.filter(({ subject }) => subject === histories[0]?.subject)
  const isInsert = ({ words }: Statement): boolean => words.startsWith('insert into ')
  const applied = ofHistory
    .filter(isInsert)
    .flatMap(({ tokens }) =>
      tokens.filter(({ kind }, at) => kind === 'string' && tokens[at - 1]?.text === '('),
    )
    .map(({ text }) => text.slice(1, -1).replaceAll("''", "'"))
  const migrator = ofHistory.find(({ words }) => / owner to /.test(words))?.tokens.at(-1)?.text

  const kept = all.filter(
    ({ subject = '' }) =>
      !own.some((table) => table.subject === subject) && !subject.includes('."kysely_rls_undo_'),
  )
  return {
    statements: [
      ...kept.flatMap((statement) => portable(statement, migrator) ?? []),
      ...KEPT_SETTINGS.map((name) => `set local ${name} to default`),
    ],
    applied,
    rows: kept.filter(isInsert).length,
  }
}
