import { expect } from 'chai'
import { sql } from 'kysely'
import { createRls } from '../../lib/index.js'
import { check, repairSql } from '../../lib/inspect/index.js'
import { migrateTo } from '../support/migrate.js'
import { scratchDatabase } from '../support/scratch-database.js'

/** The change, and its findings as `severity rule object`. APP, ADMIN and BACKUP stand for the roles. */
const REPAIRED: [string, string[]][] = [
  ['grant update on notes to APP', ['error grant-extra public.notes']],
  ['grant update (org) on notes to APP', ['error grant-extra public.notes']],
  ['grant update (body) on notes to public', ['error grant-extra public.notes']],
  ['revoke update (body) on notes from APP', ['error grant-missing public.notes']],
  ['revoke usage on sequence notes_id_seq from APP', ['error grant-missing public.notes_id_seq']],
  ['revoke select on notes from BACKUP', ['error grant-missing public.notes']],
  ['revoke select on kysely_migration from BACKUP', ['warning grant-missing public.kysely_migration']],
  ['revoke select on notes_id_seq from BACKUP', ['warning grant-missing public.notes_id_seq']],
  ['grant delete on notes to BACKUP', ['error grant-extra public.notes']],
  ['grant usage on notes_id_seq to BACKUP', ['error grant-extra public.notes_id_seq']],
  [
    'alter default privileges for role OWNER in schema public revoke select on tables from BACKUP',
    ['warning grant-missing public'],
  ],
  ['grant APP to BACKUP', ['error reader-bound BACKUP']],
  ['grant BACKUP to APP', ['error grant-extra APP']],
  ['grant ADMIN to BACKUP', ['error grant-extra BACKUP']],
  ['grant APP to ADMIN', ['error bypass-role-bound ADMIN']],
  ['alter policy rls_read on notes using (true)', ['error policy-differs public.notes']],
  ['revoke usage on schema extensions from APP', ['error grant-missing extensions']],
  ['revoke usage on sequence numbers from ADMIN', ['error grant-missing public.numbers']],
  ['revoke execute on function code from APP', ['error grant-missing public.code(text, kind)']],
]

const ADVISED: [string, string, string][] = [
  ['grant ADMIN to APP', 'error grant-extra public.notes', 'inherits wider grants from ADMIN'],
  ['alter table notes owner to APP', 'error grant-extra public.notes', "has the owner's rights"],
  ['alter table notes rename body to text', 'error grant-missing public.notes', 'no column body'],
  [
    'alter table spare enable row level security',
    'warning reader-bound public.spare',
    'A dump would lack rows',
  ],
  ['drop function code', 'error relation-missing public.code(text, kind)', 'rls.grant()'],
  ['drop sequence numbers', 'error relation-missing public.numbers', 'rls.grant()'],
]

describe('check, of a bypass by policies, readers, columns() and rls.grant()', () => {
  let world: Awaited<ReturnType<typeof setUp>>
  before(async () => {
    world = await setUp()
  })
  after(() => world.scratch.drop())

  async function setUp() {
    const scratch = await scratchDatabase('owner')
    await scratch.query(`
      create table notes (id serial, org int, body text); create table spare (id int);
      create schema extensions; create sequence numbers; create type kind as enum ('a');
      create function code(text, kind) returns text language sql as 'select $1';
      revoke all on function code from public`)
    const rls = createRls<any>({
      role: scratch.role('app'),
      bypass: { role: scratch.role('admin'), by: 'policies' },
      readers: [scratch.role('backup')],
    }).withContext({ org: 'integer' })
    rls
      .table('notes')
      .isolateBy('org', 'org')
      .columns({ insert: ['org', 'body'], update: ['body'] })
    rls.grant({
      schemas: ['extensions'],
      sequences: ['numbers', 'notes_id_seq'],
      functions: ['code(text, kind)'],
    })
    await migrateTo(scratch, rls)
    return { scratch, rls, db: scratch.kysely(scratch.adminUrl) }
  }

  const named = (text: string) =>
    text.replace(/\b(APP|ADMIN|BACKUP|OWNER)\b/g, (role) => world.scratch.role(role.toLowerCase()))
  const brief = ({ severity, rule, object }) => `${severity} ${rule} ${object}`

  /** The findings after a change, and those that their repair leaves. Both are rolled back. */
  async function changed(change: string) {
    const trx = await world.db.startTransaction().execute()
    try {
      await sql.raw(named(change)).execute(trx)
      const found = await check({ db: trx, rls: world.rls })
      const repair = repairSql(found).replace(/^(begin|commit);$/gim, '')
      await sql.raw(`${repair}\n;select`).execute(trx)
      return { found, left: await check({ db: trx, rls: world.rls }) }
    } finally {
      await trx.rollback().execute()
    }
  }

  it('finds nothing after the migration', async () => {
    expect(await check({ db: world.scratch.kysely(), rls: world.rls })).to.eql([])
  })

  for (const [change, expected] of REPAIRED) {
    it(`reports and repairs \`${change}\``, async () => {
      const { found, left } = await changed(change)
      expect(found.map(brief)).to.eql(expected.map(named))
      expect(left).to.eql([])
    })
  }

  for (const [change, expected, words] of ADVISED) {
    it(`reports \`${change}\`, with advice`, async () => {
      const { left } = await changed(change)
      expect(left.map(brief)).to.eql([expected])
      expect(`${left[0]?.message} ${left[0]?.fix}`).to.include(named(words))
    })
  }

  it('repairs a reader that was dropped', async () => {
    const { found, left } = await changed(
      'drop owned by BACKUP; alter default privileges for role OWNER in schema public revoke all on tables from BACKUP; drop role BACKUP',
    )
    expect(found.map(brief)).to.include(named('error role-missing BACKUP'))
    expect(left).to.eql([])
  })
})
