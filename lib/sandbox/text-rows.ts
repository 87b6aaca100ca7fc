import { quoteIdentifier, quoteValue } from '../base/sql-text.js'
import type { Caller } from './caller.js'
import type { Sandbox } from './sandbox.js'
import { unforcedSql } from './unforced.js'

/** Columns by name, each as PostgreSQL's text. */
export type Values = ReadonlyMap<string, string | null>

export type Texts = (string | null)[]

export function pick(values: Values, keep: (column: string) => boolean): Values {
  return new Map([...values].filter(([name]) => keep(name)))
}

export function merge(...all: Values[]): Values {
  return new Map(all.flatMap((values) => [...values]))
}

/** A condition that each column has its value. `rename` gives the SQL for a column's name. */
export function equalSql(values: Values, rename = quoteIdentifier): string {
  const tests = [...values].map(
    ([name, value]) => `${rename(name)} ${value === null ? 'is null' : `= ${quoteValue(value)}`}`,
  )
  return tests.join(' and ') || 'true'
}

/** One output column that holds all of `list`, as JSON text, so that no type parser of the user's pool changes a value. */
export function textList(list: readonly string[]): string {
  return `to_json(array[${list.join(', ')}]::text[])::text as json`
}

/** Runs a statement whose output is a `textList`. */
export async function runForTexts(sandbox: Sandbox, caller: Caller, statement: string): Promise<Texts[]> {
  await sandbox.become(caller)
  const rows = await sandbox.rows<{ json: string }>(caller.unforced ? unforcedSql(statement) : statement)
  return rows.map(({ json }) => JSON.parse(json))
}

export function selectTexts(
  sandbox: Sandbox,
  caller: Caller,
  list: readonly string[],
  from: string,
): Promise<Texts[]> {
  return runForTexts(sandbox, caller, `select ${textList(list)} from ${from}`)
}
