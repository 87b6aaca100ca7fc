import { expect } from 'chai'
import { INVOICES, ORG, tenantDatabase } from './tenant-database.js'

const REFUSED = 'allowed within, refused across'
const IMPORTS = `${INVOICES}
  create table orgs (id serial primary key); insert into orgs values (default), (default);
  create table imports (id serial primary key, org_id int not null references orgs);
  alter table invoices add import_id int references imports, add foreign key (org_id) references orgs;`

describe('verify: a write that goes through and is no leak', () => {
  const t = tenantDatabase()
  const attempt = async (name: string) => (await t.table()).attempts.find(({ attempt }) => attempt === name)!
  const withClosedImports = () =>
    t.start(IMPORTS, (rls) => {
      rls.table('invoices').isolateBy('org_id', 'orgId')
      rls.table('imports')
    })

  it('calls a key to a closed table closed, and lets its table hold', async () => {
    await withClosedImports()
    const { verdict, attempts } = await t.table()
    const key = attempts.find(({ attempt }) => attempt === 'foreign key')!
    expect([verdict, key.verdict]).to.eql(['holds', 'closed'])
    expect(key).to.have.keys('attempt', 'path', 'via', 'constraint', 'verdict', 'reason')
    expect(key.reason).to.match(/^the write went through, .* the key is not checked$/)
    expect(attempts.find(({ attempt }) => attempt === 'move')!.reason).to.equal(REFUSED)
  })

  it('does not let a refused update speak for an insert that went through', async () => {
    await withClosedImports()
    await t.scratch.query(`
      create function keep() returns trigger language plpgsql as $$
        begin if new.import_id is distinct from old.import_id then raise 'kept'; end if; return new; end $$;
      create trigger keep before update on invoices for each row execute function keep()`)
    expect((await attempt('foreign key')).verdict).to.equal('closed')
  })

  it('says that the writer may see the row that it pointed at', async () => {
    await withClosedImports()
    await t.scratch.query('create policy p on imports for select using (true)')
    const { verdict, reason } = await attempt('foreign key')
    expect(verdict).to.equal('holds')
    expect(reason).to.include('went through')
  })

  it("says that a trigger made the row the writer's own", async () => {
    await t.invoices(`
      create function own() returns trigger language plpgsql as $$
        begin new.org_id := coalesce(${ORG}, new.org_id); return new; end $$;
      create trigger own before insert on invoices for each row execute function own()`)
    const { verdict, reason } = await attempt('insert')
    expect(verdict).to.equal('holds')
    expect(reason).to.include("went through, but the row ended up as the writer's own")
  })
})
