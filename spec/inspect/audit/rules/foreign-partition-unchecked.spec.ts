import { expect } from 'chai'
import pg from 'pg'
import { audit } from '../../../../lib/inspect/audit/index.js'
import { rejection } from '../../../support/rejection.js'
import { scratchDatabase } from '../../../support/scratch-database.js'
import { isolate, ORG } from '../scenario.js'

describe('audit: foreign-partition-unchecked', () => {
  let db
  const findings = async () => (await audit({ db: db.kysely(), roles: [db.role('app')] })).findings
  const insert = (org: number) =>
    db.query(`set role ${db.role('app')}; set app.org = '1'; insert into events values (${org})`)

  // The shard is a table of the same database.
  beforeEach(async () => {
    db = await scratchDatabase()
    const { username, password } = new URL(db.url)
    const [{ port }] = await db.query("select current_setting('port') as port")
    const [user, secret] = [username, password].map((text) => pg.escapeLiteral(decodeURIComponent(text)))
    await db.query(`
      create role ${db.role('app')}; create extension postgres_fdw;
      create server shard foreign data wrapper postgres_fdw options (host '127.0.0.1', port '${port}', dbname '${db.name}');
      create user mapping for public server shard options (user ${user}, password ${secret}, password_required 'false');
      create table stored (org_id int);
      create table events (org_id int) partition by list (org_id);
      ${isolate('events').replaceAll(':app', db.role('app'))}
      create foreign table remote partition of events default server shard options (table_name 'stored')`)
  })
  afterEach(() => db.drop())

  it('reports a protected table with a foreign partition', async () => {
    await insert(2)
    expect(await db.query('table stored')).to.deep.equal([{ org_id: 2 }])
    expect((await findings()).map(({ rule, object }) => [rule, object])).to.deep.equal([
      ['foreign-partition-unchecked', 'public.events'],
    ])
  })

  it('accepts it once a trigger checks the tenant', async () => {
    await db.query(`
      create function check_tenant() returns trigger language plpgsql as $$ begin
        if new.org_id is distinct from ${ORG} then raise insufficient_privilege; end if;
        return new;
      end $$;
      create trigger check_tenant before insert or update on events for each row execute function check_tenant()`)
    await insert(1)
    expect((await rejection(insert(2))).code).to.equal('42501')
    expect(await db.query('table stored')).to.deep.equal([{ org_id: 1 }])
    expect(await findings()).to.deep.equal([])
  })
})
