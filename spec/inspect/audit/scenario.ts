import { expect } from 'chai'
import { Kysely, PostgresDialect } from 'kysely'
import type pg from 'pg'
import { audit } from '../../../lib/inspect/audit/index.js'
import { scratchDatabase } from '../../support/scratch-database.js'
import { skip } from '../../support/skip.js'

/** The tenant and the user, read as a careful policy reads them. */
export const ORG = `(select nullif(current_setting('app.org', true), '')::int)`
export const USER = `(select nullif(current_setting('app.usr', true), '')::int)`

/** Enables RLS on a table that has an `org_id`, and gives it to `:app`. */
export const isolate = (table: string) => `
  alter table ${table} enable row level security, force row level security;
  create policy tenant on ${table} using (org_id = ${ORG});
  create index on ${table} (org_id);
  grant select, insert, update, delete on ${table} to :app;`

/** Every scenario starts from this, which is sound: note `a` is tenant 1's, and note `b` tenant 2's. */
const START = `
  create role :app; create role :owner; create role :auditor;
  revoke create on schema public from public;
  grant create on schema public to :owner;
  create table notes (id int primary key, org_id int, body text, author int);
  insert into notes values (1, 1, 'a', 1), (2, 2, 'b', 2);
  ${isolate('notes')}
  alter table notes owner to :owner`

export const READ = 'select body from notes order by id'

let shared

function database() {
  shared ??= scratchDatabase().then(async (db) => {
    const named = (text: string) =>
      text.replace(/(?<![:\w]):(app|owner|auditor|group|other|db)\b/g, (_, name) =>
        name === 'db' ? db.name : db.role(name),
      )
    await db.query(named(START))
    const pool = db.pool({ max: 1, idleTimeoutMillis: 0 })
    return { db, named, pool }
  })
  return shared
}

/** Runs `work` in a transaction that is never committed. On a `fresh` connection no setting was ever set. */
export async function inScenario(
  setup: string,
  work: (scenario: Scenario) => Promise<unknown>,
  fresh = false,
) {
  const { db, named, pool } = await database()
  if (fresh) (await pool.connect()).release(true)
  const client = await pool.connect()
  const lent: any = { connect: async () => ({ query: client.query.bind(client), release() {} }), end() {} }
  const trx = await new Kysely({ dialect: new PostgresDialect({ pool: lent }) }).startTransaction().execute()
  const exactly = async (text: string) => [await client.query({ text, rowMode: 'array' })].flat().at(-1)!
  const run = (text: string) => exactly(named(text))
  const undone = async (step) => {
    await run('savepoint step')
    try {
      return await step()
    } finally {
      await run('rollback to step')
    }
  }
  try {
    await run(setup)
    await work({
      version: db.version,
      named,
      run,
      exactly,
      as: (org, text) =>
        undone(async () => {
          await run('set local session authorization :app')
          if (org !== null) await run(`set local app.org = '${org}'; set local app.usr = '${org}'`)
          return run(text).then(
            ({ command, rows, rowCount }) =>
              command === 'SELECT' || command === 'EXPLAIN' || rows.length > 0 ? rows.join() : rowCount,
            (error) => `error ${error.code}`,
          )
        }),
      audit: (options) =>
        undone(async () => {
          await run('set local session authorization :auditor; set local transaction read only')
          return audit({ db: trx, roles: [db.role('app')], ...options })
        }),
    })
  } finally {
    await trx.rollback().execute()
    client.release()
  }
}

export interface Scenario {
  version: number
  /** Gives `:app`, `:owner`, `:group`, `:other` and `:db` their real names. */
  named(text: string): string
  /** As a superuser. */
  run(text: string): Promise<pg.QueryResult>
  exactly(text: string): Promise<pg.QueryResult>
  /** As the app, in a tenant's context, and undone. It gives the rows as text, the row count or the error. */
  as(org: number | string | null, text: string): Promise<unknown>
  /** As a role with no privileges, read-only. */
  audit(options?: object): ReturnType<typeof audit>
}

interface Case {
  setup: string
  /** SQL to run as tenant 1, or a function. */
  probe?: string | ((scenario: Scenario) => Promise<unknown>)
  options?: object
  fresh?: boolean
  /** The first and last major versions that it is for. */
  since?: number
  until?: number
}

function itRuns(title: string, { setup, probe = READ, since = 0, until = 99, fresh }: Case, check) {
  it(title, async function () {
    const { version } = (await database()).db
    if (version < since) skip(this, `needs PostgreSQL ${since}`)
    if (version > until) skip(this, `is about PostgreSQL ${until} and earlier`)
    await inScenario(
      setup,
      (scenario) =>
        check(scenario, () => (typeof probe === 'string' ? scenario.as(1, probe) : probe(scenario))),
      fresh,
    )
  })
}

interface FaultyCase extends Case {
  object?: string
  severity?: string
  /** What the probe gives. */
  harm: unknown
  /** What it gives once the finding's SQL has run. Without it, the fix has to be advice alone. */
  fixed?: unknown
  /** What it gives once the SQL that the advice quotes has run. */
  advised?: unknown
  /** More statements that tenant 1 may rightly run, and that must give the same after the fix. */
  keeps?: string[]
  /** The other rules that the schema breaks. */
  also?: string[]
  path?: string
}

/** Tenant 1's work on its own note. Whatever of it succeeds before a fix has to succeed after it. */
const OWN_WORK = [
  'select body from notes where id = 1',
  "insert into notes values (9, 1, 'c', 1)",
  "update notes set body = 'c' where id = 1",
  'delete from notes where id = 1',
]

async function workingOf(scenario: Scenario, statements: string[]) {
  const results = {}
  for (const statement of statements) {
    const result = await scenario.as(1, statement)
    if (result && !`${result}`.startsWith('error')) results[statement] = result
  }
  return results
}

export function casesFor(rule: string, severity: string) {
  return {
    /** The harm is real, the audit reports it once, and its fix ends both while the owner keeps access. */
    faulty(title: string, spec: FaultyCase) {
      itRuns(`reports ${title}`, spec, async (scenario: Scenario, probe) => {
        expect(await probe(), 'the harm').to.deep.equal(spec.harm)
        const { findings } = await scenario.audit(spec.options)
        expect(findings.map((finding) => finding.rule).sort()).to.deep.equal(
          [rule, ...(spec.also ?? [])].sort(),
        )
        const finding = findings.find((candidate) => candidate.rule === rule)!
        expect(finding).to.include({
          object: scenario.named(spec.object ?? 'public.notes'),
          severity: spec.severity ?? severity,
        })
        if (spec.path) expect(finding.path.join(' > ')).to.equal(scenario.named(spec.path))

        if (!('fixed' in spec)) {
          expect(finding.fix).to.match(/^-- .+(\n-- .+)*$/)
          if (!('advised' in spec)) return
          await scenario.exactly(finding.fix.replace(/\n-- /g, '\n'))
          return expect(await probe(), `after ${finding.fix}`).to.deep.equal(spec.advised)
        }
        const work = [...OWN_WORK, ...(spec.keeps ?? [])]
        const working = await workingOf(scenario, work)
        if (spec.keeps) expect(working).to.include.keys(spec.keeps)
        await scenario.exactly(finding.fix)
        expect(await workingOf(scenario, work), `the owner, after ${finding.fix}`).to.include(working)
        expect(spec.fixed).not.to.deep.equal(spec.harm)
        expect(await probe(), `after ${finding.fix}`).to.deep.equal(spec.fixed)
        const after = await scenario.audit(spec.options)
        expect(after.findings.filter((candidate) => candidate.rule === rule)).to.deep.equal([])
      })
    },

    /** No rule finds anything but `also`, and the probe shows why. */
    sound(title: string, spec: Case & { gives?: unknown; also?: string[] }) {
      itRuns(`accepts ${title}`, spec, async (scenario: Scenario, probe) => {
        expect(await probe()).to.deep.equal(spec.gives ?? 'a')
        const { findings } = await scenario.audit(spec.options)
        expect(
          findings.map((finding) => finding.rule),
          findings[0]?.message,
        ).to.deep.equal(spec.also ?? [])
      })
    },
  }
}

export const DENIED = 'error 42501'

/** Whether tenant 1's plan has to scan the whole table, even when told not to. */
export const scans = (table: string) => async (scenario: Scenario) =>
  `${await scenario.as(1, `set local enable_seqscan = off; explain select * from ${table}`)}`.includes(
    'Seq Scan',
  )
