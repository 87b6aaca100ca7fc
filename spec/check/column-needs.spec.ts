import { expect } from 'chai'
import { sql } from 'kysely'
import { check } from '../../lib/check/index.js'
import { createRls } from '../../lib/index.js'
import { migrateTo } from '../support/migrate.js'
import { type ScratchDatabase, scratchDatabase } from '../support/scratch-database.js'

const UPDATE = `update notes set body = 'changed'`

/** What a trigger does on an update of `notes`, and what `check` then says that the role lacks. */
const CASES: [body: string, lack: string | undefined][] = [
  ['perform new.secret', undefined],
  ['perform count(*), max(body) from notes', undefined],
  ['perform id from notes for update', undefined],
  ['insert into log (what) values (1)', undefined],
  ['insert into log values (1)', undefined],
  ['perform secret from notes', 'public.notes select (secret)'],
  ['perform * from notes', 'public.notes select (org, secret)'],
  ['perform to_jsonb(n) from notes n', 'public.notes select (org, secret)'],
  ["update notes set body = '' where secret = 'none'", 'public.notes select (secret)'],
  ["update notes set secret = '' where id = 0", 'public.notes update (secret)'],
  ['insert into log (what, who) values (1, 1)', 'public.log insert (who)'],
  ['insert into log values (1, 1)', 'public.log insert (who)'],
  ['insert into log (what) values (1) returning who into v', 'public.log select (who)'],
  ['update log set what = 1', 'public.log update'],
]

describe('what check finds that a role lacks under columns()', () => {
  let scratch: ScratchDatabase
  let rls
  let db
  before(async () => {
    scratch = await scratchDatabase('owner')
    db = scratch.kysely()
    await scratch.query(`create table notes (id int, org int, body text, secret text);
      insert into notes values (1, 1, 'old', 'x'); create table log (what int, who int, org int default 1)`)
    rls = createRls<any>({ role: scratch.role('app') }).withContext({ org: 'integer' })
    rls
      .table('notes')
      .isolateBy('org', 'org')
      .columns({ select: ['id', 'body'], update: ['body'] })
    rls
      .table('log')
      .isolateBy('org', 'org')
      .columns({ select: ['what'], insert: ['what'], update: [] })
    await migrateTo(scratch, rls)
  })
  after(() => scratch.drop())

  for (const [body, lack] of CASES) {
    it(`is ${lack ?? 'nothing'} for \`${body}\`, as PostgreSQL bears out`, async () => {
      const trx = await db.startTransaction().execute()
      try {
        await sql
          .raw(`create function act() returns trigger language plpgsql as $$ declare v int; begin ${body}; return null; end $$;
            create trigger act after update on notes for each row execute function act()`)
          .execute(trx)
        const found = await check({ db: trx, rls })
        expect(found.map(({ object, declared }) => `${object} ${declared}`)).to.eql(
          lack ? [`${lack.replace(' ', ' needs ')} on this table`] : [],
        )
        for (const { fix } of found) expect(fix).to.contain('columns() withholds it')

        const outcome = await sql
          .raw(`set local role ${scratch.role('app')}; set local "rls.org" = '1'; ${UPDATE}`)
          .execute(trx)
          .catch((error) => error)
        expect(outcome.code).to.equal(lack && '42501')
      } finally {
        await trx.rollback().execute()
      }
    })
  }
})
