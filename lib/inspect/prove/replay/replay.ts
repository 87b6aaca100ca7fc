import type { Kysely } from 'kysely'
import { RlsError } from '../../../base/rls-error.js'
import { displayName, displayRelation, quoteValue } from '../../../base/sql-text.js'
import type { AnyRls } from '../../../policy/registry.js'
import type { Caller } from '../../../sandbox/caller.js'
import { RowRefused } from '../../../sandbox/rows/made-tenant.js'
import { openWorkshop } from '../../../sandbox/rows/workshop.js'
import { inSandbox } from '../../../sandbox/sandbox.js'
import { unforcedSql } from '../../../sandbox/unforced.js'
import { attemptScript } from '../../verify/script.js'
import type { Example, ExampleRow } from '../model/counterexample.js'
import type { Subject } from '../model/subject.js'
import type { Outcome } from './confirm.js'
import { NotReplayed, Scene } from './scene.js'

/** A leak that the server has shown. */
export interface Replayed {
  readonly story: string
  readonly script: string
}

export interface Server {
  readonly db: Kysely<unknown>
  readonly rls: AnyRls | undefined
}

const WHOSE = { first: 'of the first tenant', second: 'of the second tenant', nobody: 'of neither tenant' }
const STATEMENT_TIMEOUT_MS = 10_000

function describeRow(scene: Scene, row: ExampleRow, marked: boolean): string {
  const { table, owner, id } = row
  const stored = scene.initial.get(id) ?? new Map()
  const names = new Set([...(scene.finder(table, stored)?.keys() ?? []), ...row.values.keys()])
  const values = [...names].map((name) => `${displayName(name)} = ${quoteValue(stored.get(name))}`)
  const apart = scene.example.rows.some((other) => other.owner !== 'first')
  return `${marked ? '* ' : '  '}${displayRelation(table)} (${values.join(', ')})${apart ? `, ${WHOSE[owner]}` : ''}`
}

function describeCaller({ role = '', settings }: Caller): string {
  const set = Object.entries(settings).filter(([, text]) => text !== '')
  const context = set.map(([name, text]) => `${name} = ${quoteValue(text)}`).join(', ') || 'no context'
  return `${displayName(role)}, with ${context}`
}

function tell(scene: Scene, { ending, shown, row }: Outcome): Replayed {
  const { attacker, sent, shop, example, tenants } = scene
  const statements = [...sent, ...(shown?.by === 'first' ? [shown.sql] : [])]
  const story = [
    ...(example.rows.length > 0
      ? ['These rows exist:', ...example.rows.map((each) => describeRow(scene, each, each === row))]
      : []),
    `The first tenant, as ${describeCaller(attacker)}, runs:`,
    ...statements.map((sql) => `  ${sql}`),
    ending,
  ]
  const lines = statements.map((sql) => ({ caller: attacker, sql }))
  if (shown && shown.by !== 'first') {
    const caller =
      shown.by === 'second' ? tenants.second.caller : shop.access(shown.table, tenants.second.caller)
    lines.push({
      caller,
      sql: caller.unforced ? unforcedSql(`select found::text from (${shown.sql}) as found`) : shown.sql,
    })
  }
  return { story: story.join('\n'), script: attemptScript(shop.steps, lines) }
}

/** Plays an example in a transaction that is rolled back. If the server does not bear it out, it gives the reason. */
export async function replay(
  server: Server,
  subject: Subject,
  example: Example,
  confirm: (scene: Scene) => Promise<Outcome>,
): Promise<Replayed | string> {
  try {
    return await inSandbox(
      { ...server, settings: { statement_timeout: `${STATEMENT_TIMEOUT_MS}` } },
      async (sandbox) => {
        const scene = new Scene(subject, await openWorkshop(sandbox, subject.kinds, () => new Map()), example)
        await sandbox.undoing(() => sandbox.become(scene.attacker))
        return tell(scene, await confirm(scene))
      },
    )
  } catch (error) {
    const expected = error instanceof NotReplayed || error instanceof RowRefused
    if (expected || (error instanceof RlsError && error.code === 'RLS_PRIVILEGE_MISSING'))
      return (error as Error).message.replace(/\.$/, '')
    throw error
  }
}
