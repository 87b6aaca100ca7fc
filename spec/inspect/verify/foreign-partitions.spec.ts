import { expect } from 'chai'
import { having, ORG, tenantDatabase } from './tenant-database.js'

describe('verify: foreign partitions', () => {
  const t = tenantDatabase()

  // The shard is a table of the same database, which postgres_fdw reaches like any other.
  beforeEach(async () => {
    const { hostname, port, username, password } = new URL(t.scratch.adminUrl)
    await t.start(
      `create extension postgres_fdw;
       create server shard foreign data wrapper postgres_fdw
         options (host '${hostname}', port '${port || 5432}', dbname '${t.scratch.name}');
       create user mapping for public server shard options
         (user '${decodeURIComponent(username)}', password '${decodeURIComponent(password)}', password_required 'false');
       create table stored (id int not null, org_id int not null, title text);
       insert into stored values (1, 1, 'a'), (2, 2, 'b');
       create table invoices (like stored) partition by range (org_id);
       create foreign table remote partition of invoices default server shard options (table_name 'stored')`,
      (rls) => rls.table('invoices').isolateBy('org_id', 'orgId'),
    )
  })

  it('finds that a tenant can insert for another, and leaves the shard as it was', async () => {
    const { findings, tables } = await t.verify()
    expect(having('holds', tables[0])).to.include('select')
    expect(having('leaks', tables[0])).to.include('insert')
    expect(findings[0]).to.include({ rule: 'leak', object: 'public.invoices' })
    expect(findings[0].fix).to.contain('foreign partition')
    await t.replay(tables[0].attempts.find(({ attempt }) => attempt === 'insert')!)
    expect(await t.scratch.query('select title from stored order by id')).to.eql([
      { title: 'a' },
      { title: 'b' },
    ])
  })

  it('finds no leak once a trigger checks the tenant', async () => {
    await t.scratch.query(`
      create function check_tenant() returns trigger language plpgsql as $$ begin
        if row_security_active('public.invoices') and new.org_id is distinct from ${ORG} then
          raise insufficient_privilege using message = 'the row belongs to another tenant';
        end if;
        return new;
      end $$;
      create trigger check_tenant before insert or update on invoices for each row execute function check_tenant()`)
    const table = await t.table()
    expect(having('leaks', table)).to.eql([])
    expect(table.verdict).to.equal('untested')
  })
})
