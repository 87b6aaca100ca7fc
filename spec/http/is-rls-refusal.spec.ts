import { expect } from 'chai'
import postgres from 'postgres'
import { isRlsRefusal } from '../../lib/http/express.js'
import { rejection } from '../support/rejection.js'
import { type ScratchDatabase, scratchDatabase } from '../support/scratch-database.js'

describe('isRlsRefusal', () => {
  let scratch: ScratchDatabase
  const failure = (statement: string) => rejection(scratch.query(statement))

  before(async () => {
    scratch = await scratchDatabase('owner')
    await scratch.query(`
      create table notes (id integer primary key);
      insert into notes values (1), (-1);
      alter table notes enable row level security, force row level security;
      create policy positive on notes using (id > 0);
      create policy small on notes as restrictive using (id < 100);
      create view low_notes as select * from notes where id < 10 with check option`)
    await scratch.admin('create table secrets ()')
  })
  after(() => scratch.drop())

  it('knows every way in which a policy refuses a row', async () => {
    for (const statement of [
      'insert into notes values (-2)',
      'insert into notes values (100)',
      'update notes set id = -3',
      'insert into notes values (1) on conflict (id) do update set id = -4',
    ]) {
      expect(isRlsRefusal(await failure(statement)), statement).to.equal(true)
    }
  })

  it('tells it from the other errors that share its code', async () => {
    for (const statement of [
      'select from secrets',
      'set row_security = off; select from notes',
      `do $$ begin raise insufficient_privilege using message = 'new row violates row-level security policy'; end $$`,
    ]) {
      const error = await failure(statement)
      expect([error.code, isRlsRefusal(error)], statement).to.eql(['42501', false])
    }
  })

  it("tells it from a view's check option, which the same server function raises", async () => {
    const error = await failure('insert into low_notes values (50)')
    expect([error.routine, isRlsRefusal(error)]).to.eql(['ExecWithCheckOptions', false])
  })

  it('does not read the message, which a server may translate', async () => {
    const error = await failure('insert into notes values (-2)')
    expect(isRlsRefusal(Object.assign(error, { message: 'neue Zeile verletzt Policy' }))).to.equal(true)
  })

  it('knows the errors of postgres.js', async () => {
    const sql = postgres(scratch.url, { max: 1 })
    const errors = [
      await rejection(sql`insert into notes values (-2)`),
      await rejection(sql`select from secrets`),
    ]
    await sql.end()
    expect(errors.map(isRlsRefusal)).to.eql([true, false])
  })

  it('takes anything that can be thrown', () => {
    expect([undefined, null, '42501', new Error()].filter(isRlsRefusal)).to.eql([])
  })
})
