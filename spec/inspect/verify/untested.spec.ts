import { expect } from 'chai'
import { Kysely, PostgresDialect } from 'kysely'
import { ALL, having, INVOICES, ORG, tenantDatabase } from './tenant-database.js'

describe('verify: what it cannot test', () => {
  const t = tenantDatabase()
  const expectUntested = async (reason: string, options = {}) => {
    const { findings, tables } = await t.verify(options)
    expect(tables[0].verdict).to.equal('untested')
    expect(tables[0].reason).to.include(reason)
    expect(findings.map(({ rule, severity }) => [rule, severity])).to.eql([['untested', 'warning']])
    return tables[0]
  }

  it('is an empty table that takes no made row, until the config gives a value', async () => {
    await t.invoices(`delete from invoices; alter table invoices add check (md5(title) = md5('secret' || 1))`)
    await expectUntested('no row could be made in public.invoices')
    expect((await t.verify()).findings[0].fix).to.include('verify.values')
    expect(having('holds', await t.table({ values: { invoices: { title: () => 'secret1' } } }))).to.eql(ALL)
  })

  it('is a table or a column that does not exist', async () => {
    await t.invoices()
    await t.scratch.query('alter table invoices rename org_id to org')
    await expectUntested('the column org_id does not exist')
    await t.scratch.query('drop table invoices')
    await expectUntested('the table does not exist')
  })

  it('is a registry with no protected table', async () => {
    await t.start(INVOICES, (rls) => rls.table('invoices').unprotected())
    expect((await t.verify()).findings.map(({ message }) => message)).to.eql([
      'Untested: no table is protected.',
    ])
  })

  it('is a command that fails for want of a grant, over a policy that is open', async () => {
    await t.invoices()
    await t.handWrite({ delete: 'using (true)' })
    await t.scratch.query(`revoke delete on invoices from ${t.app}`)
    expect(having('untested', await expectUntested('no delete grant'))).to.eql(['delete'])
  })

  it('is a write that a trigger stops, even with the code of a refusal', async () => {
    await t.invoices(`
      create function stop() returns trigger language plpgsql as $$
        begin raise insufficient_privilege using message = 'new row violates row-level security policy'; end $$;
      create trigger stop before insert on invoices for each row execute function stop()`)
    await t.handWrite({ insert: 'with check (true)' })
    expect(having('untested', await expectUntested('42501'))).to.eql(['insert', 'upsert'])
  })

  it('is an insert that a check constraint stops after an open policy', async () => {
    await t.invoices()
    await t.handWrite({ insert: 'with check (true)' })
    await t.scratch.query(`alter table invoices add check (md5(title) = '') not valid`)
    expect(having('untested', await expectUntested('23514'))).to.include('insert')
  })

  it('is a refusal that the owner of the row gets too', async () => {
    await t.invoices()
    await t.handWrite({ delete: `using (org_id = ${ORG} and md5(title) = 'none')` })
    expect(having('untested', await expectUntested('a refusal proves nothing'))).to.eql(['delete'])
  })

  it('is a policy that fails', async () => {
    await t.invoices()
    await t.handWrite({ delete: `using (org_id = ${ORG} and title::int > 0)` })
    const table = await expectUntested('22P02')
    expect(table.attempts.find(({ error }) => error)!.error).to.include('invalid input syntax')
  })

  it('is every write on a read-only connection', async () => {
    await t.invoices()
    const db = t.scratch.kysely(`${t.scratch.url}?options=-c%20default_transaction_read_only%3Don`)
    const table = await expectUntested('read-only', { db })
    expect(having('holds', table)).to.eql(['select'])
    expect(having('untested', table)).to.eql(ALL.slice(1))
  })

  it('is not a table whose row another session removes between the control and the attempt', async () => {
    await t.invoices()
    await t.handWrite({ delete: 'using (true)' })
    let controls = 0
    const db = new Kysely({
      dialect: new PostgresDialect({ pool: t.scratch.pool() }),
      async log({ query }) {
        if (query.sql.startsWith('delete') && ++controls === 2) await t.scratch.query('delete from invoices')
      },
    })
    expect(having('leaks', await t.table({ db }))).to.eql(['delete'])
  })

  it('is a table that another session has locked', async () => {
    await t.invoices()
    await t.db.transaction().execute(async (other: any) => {
      await other.schema.alterTable('invoices').addColumn('extra', 'text').execute()
      await expectUntested('SQLSTATE 5', { timeoutMs: 500 })
    })
  })
})
