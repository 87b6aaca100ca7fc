import { expect } from 'chai'
import { CamelCasePlugin } from 'kysely'
import { createRls } from '../../../lib/index.js'
import { createRlsTester } from '../../../lib/inspect/testing/index.js'
import { migrateTo } from '../../support/migrate.js'
import { rejection } from '../../support/rejection.js'
import { LOGINS, type ScratchDatabase, scratchDatabase } from '../../support/scratch-database.js'

const TABLES = `
  create type stage as enum ('new', 'done');
  create domain code as varchar(7) not null check (value ~ '^[A-Z]{3}-[0-9]{3}$');
  create table countries (code char(2) primary key);
  create table users (id serial primary key, email text not null unique check (email like '%@%'));
  create table orgs (id uuid primary key default gen_random_uuid(), country char(2) not null references countries, first_desk int not null);
  create table members (org_id uuid references orgs, user_id int references users, role text not null, primary key (org_id, user_id));
  create table desks (id int generated always as identity primary key, org_id uuid not null references orgs);
  alter table orgs add foreign key (first_desk) references desks;
  create table orders (
    id serial primary key, desk_id int not null references desks, parent_id int references orders,
    code code unique, stage stage not null, total numeric(6, 2) not null check (total between 100 and 200),
    starts date not null, ends date not null, check (starts < ends), tags text[] not null check (cardinality(tags) > 0),
    extra jsonb not null, twice numeric generated always as (total * 2) stored);
  create table apps (id int primary key, stage stage not null);
  create function stage_of(int) returns stage language sql as $$ select stage from apps where id = $1 $$;
  create table releases (app_id int not null references apps check (stage_of(app_id) = 'done'));
  create table seals (id int primary key, word text not null check (md5(word) = md5('open' || 'sesame')))`

for (const login of LOGINS) {
  describe(`withTenants, as the ${login}`, () => {
    let scratch: ScratchDatabase
    let options: any
    let tester: any
    before(async () => {
      scratch = await scratchDatabase(login)
      await scratch.query(TABLES)
      const rls: any = createRls<any>({
        role: scratch.role('app'),
        plugins: [new CamelCasePlugin()],
      }).withContext({ userId: 'integer' })
      const rank = { column: 'role', order: ['member', 'admin'] }
      const members = rls.membership('members', {
        tenant: 'orgId',
        user: 'userId',
        field: 'userId',
        rank,
        managedBy: 'admin',
      })
      rls.table('orgs').isolateBy('id', members)
      rls.table('desks').isolateBy('orgId', members)
      rls.table('orders').isolateThrough('deskId', 'desks.id')
      await migrateTo(scratch, rls)
      options = { db: scratch.kysely(), rls }
      tester = createRlsTester(options)
    })
    after(() => scratch.drop())

    it('makes rows through a cycle of keys, a domain and checks, and keeps the tenants apart', async () => {
      await tester.withTenants(async (ann: any, eve: any) => {
        const [first, second] = await Promise.all([
          ann.insert('orders'),
          ann.insert('orders', { total: 150, stage: 'done' }),
        ])
        await eve.insert('orders')
        expect(first.code)
          .to.match(/^[A-Z]{3}-\d{3}$/)
          .and.not.equal(second.code)
        expect(second).to.include({ total: '150.00', stage: 'done', deskId: first.deskId })
        const seen = (who: any) =>
          tester.as(who.context, (db: any) => db.selectFrom('orders').select('id').execute())
        expect(await seen(ann)).to.have.deep.members([{ id: first.id }, { id: second.id }])
        expect(await seen(eve)).to.have.length(1)
        await tester.assertVisible(ann.context, 'orders', { id: first.id })
        await tester.assertHidden(eve.context, 'orders', { id: first.id })
      })
    })

    it('leaves no row and no drawn number behind, and makes nothing afterwards', async () => {
      const late = await tester.withTenants(async (ann: any) => (await ann.insert('orders')) && ann)
      expect((await rejection(late.insert('orders'))).code).to.equal('RLS_CONNECTION_FAILED')
      const left =
        'select (select count(*) from users) as users, (select count(last_value) from pg_sequences) as drawn'
      expect(await scratch.admin(left)).to.eql([{ users: '0', drawn: '0' }])
    })

    it('makes the sort of parent that a check asks for', async () => {
      expect((await tester.withTenants((ann: any) => ann.insert('releases'))).appId).to.be.a('number')
    })

    it('names the check that it cannot meet, and takes a value for it', async () => {
      const error = await rejection(tester.withTenants((ann: any) => ann.insert('seals')))
      expect(error.message).to.include('seals_word_check').and.include('`values`')
      const given = createRlsTester({ ...options, values: { seals: { word: 'opensesame' } } })
      expect(await given.withTenants((ann: any) => ann.insert('seals'))).to.include({ word: 'opensesame' })
    })
  })
}
