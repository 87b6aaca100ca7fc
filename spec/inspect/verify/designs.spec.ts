import { expect } from 'chai'
import { LOGINS } from '../../support/scratch-database.js'
import { ALL, having, ORG, tenantDatabase, USER } from './tenant-database.js'

const NOTES = 'create table notes (id serial primary key, user_id int not null, text text);'
const OWN_NOTES = `create policy own on notes using (user_id = ${USER});`
const REPLIES =
  'create table replies (id serial primary key, note_id int not null references notes, text text);'
const CLUBS = `
  create table seats (club int not null, user_id int not null, rank text not null default 'guest',
    state text not null default 'seated', primary key (club, user_id));
  create table minutes (id serial primary key, club int not null);
  create policy own on seats for select using (user_id = ${USER});
  create policy seated on minutes using (club in (select club from seats where user_id = ${USER} and state = 'seated'));`
const CHAIRS = `create policy chairs on minutes as restrictive for delete
  using (club in (select club from seats where user_id = ${USER} and rank = 'chair'));`
const SHARES = `${NOTES}${OWN_NOTES}
  create table albums (id serial primary key, user_id int not null);
  create table album_notes (album_id int references albums, note_id int references notes, primary key (album_id, note_id));
  create policy own on albums using (user_id = ${USER});
  create policy linked on notes for select using (id in (select note_id from album_notes));`

/** Each has no rows and no declared boundary. The list names what does not hold, as `table verdict attempts`. */
const DESIGNS: Record<string, [string, string[]]> = {
  'a child that follows its parent': [
    `${NOTES}${OWN_NOTES}${REPLIES} create policy p on replies using (exists (select from notes where id = note_id))`,
    [],
  ],
  'a child whose policy forgets the join': [
    `${NOTES}${OWN_NOTES}${REPLIES} create policy p on replies for select using (exists (select from notes))`,
    ['replies leaks select'],
  ],
  'a child whose policy asks for any live parent of the caller': [
    `${NOTES}${OWN_NOTES}${REPLIES} alter table notes add gone boolean not null default false;
     create policy p on replies for select using (exists (select from notes where user_id = ${USER} and not gone))`,
    ['replies leaks select'],
  ],
  'an editor who passes the check only by taking the row': [
    `${NOTES}${OWN_NOTES} alter table notes add editor int;
     create policy p on notes for update using (editor = ${USER}) with check (user_id = ${USER})`,
    ['notes untested update'],
  ],
  'a child of a private parent that anyone reads': [
    `${NOTES}${OWN_NOTES}${REPLIES} create policy p on replies for select using (true)`,
    ['replies leaks select'],
  ],
  'a membership test that forgets the club': [
    `${CLUBS} alter policy seated on minutes using (exists (select from seats where user_id = ${USER}))`,
    [`minutes leaks ${ALL}`],
  ],
  'a list of visible tenants that lets a row be taken over': [
    `create table plans (id int primary key, org int not null);
     create policy p on plans using (org = any(nullif(current_setting('rls.visible', true), '')::int[])) with check (org = ${ORG})`,
    ['plans leaks update'],
  ],
  'a list of visible tenants that is for reading alone': [
    `create table plans (id int primary key, org int not null);
     create policy r on plans for select using (org = any(nullif(current_setting('rls.visible', true), '')::int[]));
     create policy w on plans using (org = ${ORG})`,
    [],
  ],
  'shared rows that anyone can delete or take': [
    `create table plans (id int primary key, org int);
     create policy p on plans using (org is null or org = ${ORG}) with check (org = ${ORG})`,
    ['plans leaks update,delete,upsert'],
  ],
  'rows shared as tenant 0 that anyone can delete': [
    `create table plans (id int primary key, org int not null); create policy w on plans using (org = ${ORG});
     create policy d on plans for delete using (org = 0 or org = ${ORG})`,
    ['plans leaks delete'],
  ],
  'shared rows that can only be read': [
    `create table plans (id int primary key, org int); create policy w on plans using (org = ${ORG});
     create policy r on plans for select using (org is null)`,
    [],
  ],
  "a link that is checked at the writer's end alone": [
    `${SHARES} create policy p on album_notes using (album_id in (select id from albums))`,
    ['album_notes leaks foreign key'],
  ],
  'an insert that names somebody else as the owner': [
    `${NOTES}${OWN_NOTES} create policy p on notes for insert with check (${USER} is not null)`,
    ['notes leaks insert'],
  ],
  'an insert that checks the tenant and not the owner': [
    `${NOTES} alter table notes add org int not null;
     create policy r on notes for select using (user_id = ${USER});
     create policy p on notes for insert with check (org = ${ORG})`,
    ['notes leaks insert'],
  ],
  'one row for each user, which anyone may add': [
    `create table logins (id int primary key); create policy own on logins for select using (id = ${USER});
     create table cards (login int primary key references logins);
     create policy own on cards for select using (login = ${USER}); create policy p on cards for insert with check (true)`,
    ['cards leaks insert'],
  ],
  'a bare cast of the setting': [
    `${NOTES} create policy own on notes using (user_id = current_setting('rls.user_id')::int)`,
    [],
  ],
  'an owner that refers to a closed table of logins': [
    `create table logins (id serial primary key); ${NOTES}${OWN_NOTES} alter table notes add foreign key (user_id) references logins`,
    [],
  ],
  'a letter to a user whom the sender cannot see': [
    `create table logins (id int primary key); create policy own on logins using (id = ${USER});
     create table letters (id serial primary key, by int not null references logins, addressee int not null references logins);
     create policy r on letters for select using (by = ${USER} or addressee = ${USER});
     create policy w on letters for insert with check (by = ${USER})`,
    [],
  ],
  'a seat that anyone may take': [
    `${CLUBS} create policy p on seats for insert with check (user_id = ${USER})`,
    ['seats leaks insert'],
  ],
  'a seat that anyone may ask for': [
    `${CLUBS} create policy p on seats for insert with check (user_id = ${USER} and state = 'asked')`,
    [],
  ],
  'a rank that its holder may change': [
    `${CLUBS}${CHAIRS} create policy p on seats for update using (user_id = ${USER});
     create function stay() returns trigger language plpgsql as $$
       begin if new.club <> old.club then raise 'stay'; end if; return new; end $$;
     create trigger stay before update on seats for each row execute function stay()`,
    ['seats leaks promote'],
  ],
  'a ticket that anyone may write, which admits with any rank': [
    `${CLUBS}${CHAIRS} create table tickets (id serial primary key, club int not null, holder int not null);
     create policy own on tickets using (holder = ${USER});
     create policy p on seats for insert with check (user_id = ${USER} and club in (select club from tickets))`,
    ['seats untested promote', 'tickets untested insert,move'],
  ],
  'a definer function that seats its caller anywhere': [
    `${CLUBS} create function sit(int) returns void language sql security definer as $$ insert into seats values ($1, ${USER}) $$`,
    ['seats untested insert public.sit'],
  ],
  'staff who read every row': [
    `${NOTES}${OWN_NOTES} create table staff (user_id int primary key);
     create policy own on staff for select using (user_id = ${USER});
     create policy p on notes for select using (exists (select from staff where user_id = ${USER}))`,
    [],
  ],
  'a flag of administrators, in a table that the row refers to': [
    `create table people (id serial primary key, login int not null, admin boolean not null, approver int references people);
     create policy own on people for select using (login = ${USER}); ${NOTES} alter table notes add checker int references people;
     create policy p on notes for select using (user_id = ${USER} or exists (select from people where login = ${USER} and admin))`,
    [],
  ],
  'an administrator of any club who reads every club': [
    `${CLUBS} create policy p on minutes for select using (exists (select from seats where user_id = ${USER} and rank = 'chair'))`,
    ['minutes leaks select'],
  ],
  'a token that nothing compares': [
    `${NOTES}${OWN_NOTES} alter table notes add token text; create policy p on notes for select using (token is not null)`,
    ['notes untested select'],
  ],
  'an open policy whose condition no made row meets': [
    `${NOTES}${OWN_NOTES} create policy p on notes for delete using (md5(text) like 'abcdef%')`,
    ['notes untested delete'],
  ],
}

for (const login of LOGINS) {
  describe(`verify: empty tables under hand-written policies, as the ${login}`, () => {
    const t = tenantDatabase(login)
    const start = (tables: string) =>
      t.start(
        `${tables}; grant all on all tables in schema public to ${t.app};
         do $$ declare name text; begin
           for name in select tablename from pg_tables where schemaname = 'public' loop
             execute format('alter table %I enable row level security, force row level security', name);
           end loop;
         end $$`,
        () => {},
        {},
        { userId: 'integer', visible: 'integer[]' },
      )

    for (const [name, [tables, expected]] of Object.entries(DESIGNS)) {
      // The owner differs only in how rows are made, which the leaks and their scripts show.
      if (login === 'owner' && !/leaks/.test(`${expected}`)) continue
      it(`judges ${name}`, async () => {
        await start(tables)
        const result = await t.verify()
        const open = result.tables.filter(({ verdict }) => verdict !== 'holds')
        expect(open.map((one) => `${one.table.slice(7)} ${one.verdict} ${having(one.verdict, one)}`)).to.eql(
          expected,
        )
        expect(result.tables.flatMap((one) => having('holds', one))).to.not.eql([])
        for (const attempt of open.flatMap(({ attempts }) => attempts))
          if (attempt.script) await t.replay(attempt)
      })
    }

    it('quotes a policy that publishes rows, and says what "holds" covered', async () => {
      await start(`${NOTES}${OWN_NOTES} alter table notes add public boolean not null default false;
        create policy shown on notes for select using (public)`)
      const { findings, coverage, tables } = await t.verify()
      expect(tables[0].verdict).to.equal('holds')
      expect(findings.map(({ rule, severity, message }) => [rule, severity, message])).to.eql([
        ['shared-rows', 'warning', 'The policy shown (public) lets any user read some rows of others.'],
      ])
      expect(coverage).to.include(ALL.join(', ')).and.include('1 table with rows that a policy shares')
    })
  })
}
