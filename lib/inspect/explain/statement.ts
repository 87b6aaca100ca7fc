import { primaryKey } from '../../analysis/keys.js'
import { invalidArgument, isRecord, refuseOtherKeys } from '../../base/invalid-argument.js'
import { displayName, displayNames, displayRelation } from '../../base/sql-text.js'
import type { Column } from '../../catalog/catalog.js'
import { COMMANDS, type Command } from '../../policy/security-state.js'
import type { LiveTable } from './live-table.js'
import type { Spelling } from './spelling.js'
import { type Row, valueText } from './value-text.js'

export interface Conflict {
  readonly target: readonly string[]
  /** DO UPDATE sets these values, and these columns from `excluded`. With neither it is DO NOTHING. */
  readonly values: Row
  readonly excluded: readonly string[]
}

/** A statement in PostgreSQL's names and texts. */
export interface ResolvedStatement {
  readonly command: Command
  readonly key: Row
  /** Whether the key is left out of the statement. */
  readonly blind: boolean
  readonly values: Row
  /** The select list, or RETURNING. */
  readonly output: readonly string[]
  readonly lock: boolean
  readonly conflict: Conflict | undefined
}

const OPTIONS: Record<Command, readonly string[]> = {
  select: ['key', 'columns', 'lock', 'blind'],
  insert: ['values', 'returning', 'onConflict'],
  update: ['key', 'values', 'returning', 'blind'],
  delete: ['key', 'returning', 'blind'],
}

/** The columns that ON CONFLICT DO UPDATE sets. */
export function conflictUpdates({ conflict }: ResolvedStatement): string[] {
  return conflict ? [...conflict.values.keys(), ...conflict.excluded] : []
}

/** The columns that the statement reads. With any, PostgreSQL asks for select grants and policies. */
export function columnsRead({ key, blind, output, conflict }: ResolvedStatement): string[] {
  return [
    ...new Set([
      ...(blind ? [] : key.keys()),
      ...output,
      ...(conflict?.target ?? []),
      ...(conflict?.excluded ?? []),
    ]),
  ]
}

/** Checks what the user wrote, which may come from JavaScript or a command line. */
export function resolveStatement(
  { command: asked, ...given }: Record<string, unknown>,
  table: LiveTable,
  spelling: Spelling,
): ResolvedStatement {
  const command = COMMANDS.find((known) => known === asked)
  if (!command) throw invalidArgument(`\`command\` must be one of ${COMMANDS.join(', ')}.`)
  refuseOtherKeys(given, OPTIONS[command], `The command ${command}`)

  const flag = (option: string): boolean => {
    if (given[option] === undefined || typeof given[option] === 'boolean') return given[option] === true
    throw invalidArgument(`\`${option}\` must be true or false.`)
  }
  const names = (option: string, list: unknown): string[] => {
    if (!Array.isArray(list) || list.some((name) => typeof name !== 'string')) {
      throw invalidArgument(`\`${option}\` must be a list of column names.`)
    }
    return [...new Set(list.map((name) => spelling.column(table, name)))]
  }
  const row = (option: string, values: unknown): Row => {
    if (!isRecord(values)) throw invalidArgument(`\`${option}\` must be an object of values by column.`)
    const texts = new Map<string, string | null>()
    for (const [spelt, value] of Object.entries(values)) {
      const name = spelling.column(table, spelt)
      if (texts.has(name)) throw invalidArgument(`\`${option}\` names ${displayName(name)} twice.`)
      if (value === undefined) continue
      texts.set(name, valueText(table.columns.find((column) => column.name === name) as Column, value))
    }
    return texts
  }
  const conflict = (clause: unknown): Conflict => {
    if (!isRecord(clause)) throw invalidArgument('`onConflict` must be an object: {} is DO NOTHING.')
    refuseOtherKeys(clause, ['columns', 'set'], '`onConflict`')
    const { columns, set } = clause
    const excluded = Array.isArray(set) ? names('onConflict.set', set) : []
    const values = row('onConflict.set', set === undefined || Array.isArray(set) ? {} : set)
    const target = names('onConflict.columns', columns ?? [])
    if (set === undefined) return { target, values, excluded }
    if (excluded.length + values.size === 0) throw invalidArgument('`onConflict.set` names no column.')
    const arbiter = target.length > 0 ? target : primaryKey(table)
    if (!arbiter)
      throw invalidArgument(`${displayRelation(table)} has no primary key: pass \`onConflict.columns\`.`)
    return { target: arbiter, values, excluded }
  }

  const key = row('key', given.key ?? {})
  if (command !== 'insert' && (key.size === 0 || Object.values(given.key as object).includes(undefined))) {
    const example = displayNames(primaryKey(table) ?? ['id'])
    throw invalidArgument(
      `To ${command} a row, \`key\` must give a value for columns that single it out, such as ${example}.`,
    )
  }
  const output = command === 'select' ? (given.columns ?? true) : given.returning || []
  return {
    command,
    key,
    blind: flag('blind'),
    values: row('values', given.values ?? {}),
    output:
      output === true
        ? table.columns.map((column) => column.name)
        : names(command === 'select' ? 'columns' : 'returning', output),
    lock: flag('lock'),
    conflict: given.onConflict === undefined ? undefined : conflict(given.onConflict),
  }
}
