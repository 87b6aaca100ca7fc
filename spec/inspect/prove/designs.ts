import { definer, ME, ORG, table } from './design.js'

const INVOICES = `${table('invoices', 'id int primary key, org_id int not null, memo text')}
  create policy tenant on invoices using (org_id = ${ORG});`

const seated = (test = 'true') =>
  `exists (select from seats s where s.org_id = $row.org_id and s.user_id = ${ME} and ${test})`
const on = (name: string, condition: string) => condition.replaceAll('$row', name)

const SEATS = `${table('seats', `org_id int, user_id int, level text not null default 'guest', bio text, primary key (org_id, user_id)`, 'select')}
  create policy own on seats for select using (user_id = ${ME});
  ${table('boards', 'id int primary key, org_id int not null, title text')}
  create policy seated on boards using (${on('boards', seated())});`

const PAYROLL = `${table('payroll', 'id int primary key, org_id int not null, amount int')}
  create policy bosses on payroll using (${on('payroll', seated(`s.level = 'boss'`))});`

const OFFERS = `${table('offers', 'org_id int not null, user_id int not null, level text not null', 'select')}
  create policy own on offers for select using (user_id = ${ME});`

const ACCEPT = definer(
  'accept(org int) returns void',
  `insert into seats (org_id, user_id, level) select org_id, user_id, level from offers where org_id = org and user_id = ${ME}`,
)

const LINES = (
  key: string,
) => `${INVOICES} ${table('lines', `id int primary key, invoice_id int not null ${key}`)}
  create policy parent on lines using (exists (select from invoices i where i.id = invoice_id));`

const OWN_SEAT = `create policy edit on seats for update using (user_id = ${ME});`

const trigger = (name: string, event: string, body: string, options = '') => `
  create function ${name}() returns trigger language plpgsql ${options} as $$ begin ${body} end $$;
  create trigger ${name} ${event} for each row execute function ${name}();`

/** Each design, and the outline of what `prove` has to say of it. The expectations are model-labelled. */
export const DESIGNS: Record<string, [sql: string, ...expected: string[]]> = {
  'a tenant column': [INVOICES],
  'a check that lets a row move to another tenant': [
    `${INVOICES} alter policy tenant on invoices with check (true)`,
    'invoices leak-plant',
  ],
  'a delete policy that forgets the tenant': [
    `${INVOICES} create policy tidy on invoices for delete using (memo is null)`,
    'invoices leak-change',
  ],
  'a shared row that anybody can delete': [
    `${table('themes', 'id int primary key, org_id int')}
     create policy tenant on themes using (org_id is null or org_id = ${ORG}) with check (org_id = ${ORG})`,
    'themes leak-change',
  ],
  'a shared row that is only read': [
    `${table('themes', 'id int primary key, org_id int')}
     create policy tenant on themes using (org_id = ${ORG});
     create policy shared on themes for select using (org_id is null)`,
  ],
  'rows that anybody signed in can read': [
    `${INVOICES} create policy users on invoices for select using (${ORG} is not null)`,
    'invoices leak-read',
  ],
  'published rows': [
    `${INVOICES} alter table invoices add published bool;
     create policy published on invoices for select using (published)`,
    'invoices open-read',
  ],
  'a list of tenants in the context': [
    `${table('invoices', 'id int primary key, org_id int not null')}
     create policy tenant on invoices using (org_id = any(nullif(current_setting('app.orgs', true), '')::int[]))`,
  ],
  'a claim of a token': [
    `${table('invoices', 'id int primary key, org_id uuid not null')}
     create policy tenant on invoices using (org_id = (current_setting('request.jwt.claims', true)::jsonb ->> 'org')::uuid)
       with check (true)`,
    'invoices leak-plant',
  ],
  'children under a foreign key': [LINES('references invoices on delete cascade')],
  'children with no foreign key, which a new parent adopts': [
    LINES(''),
    'lines leak-read',
    'lines leak-change',
  ],
  'children whose policy forgets the join': [
    `${LINES('references invoices')} alter policy parent on lines using (exists (select from invoices))`,
    'lines leak-read',
    'lines leak-change',
  ],
  'a child table without row-level security': [
    `${INVOICES} create table lines (id int primary key, invoice_id int not null references invoices);
     grant select on lines to app`,
    'lines leak-read',
  ],
  "a view with its owner's rights": [
    `${INVOICES} create view memos as select memo from invoices; grant select on memos to app`,
    'invoices leak-read',
  ],
  'a view that filters by itself': [
    `${INVOICES} create view memos as select memo from invoices where org_id = ${ORG}; grant select on memos to app`,
  ],
  'a view that takes deletes': [
    `${INVOICES} create view ids as select id from invoices; grant delete on ids to app`,
    'invoices leak-change',
  ],
  'a partition that is granted by itself': [
    `create table events (id int, org_id int not null) partition by hash (id);
     create table events_0 partition of events for values with (modulus 1, remainder 0);
     alter table events enable row level security; create policy tenant on events using (org_id = ${ORG});
     grant select on events, events_0 to app`,
    'events leak-read',
  ],
  'a function that reads any row': [
    `${INVOICES} ${definer('memo_of(invoice int) returns text', 'select memo from invoices where id = invoice')}`,
    'invoices leak-read',
  ],
  'a function that the role may not call': [
    `${INVOICES} ${definer('memo_of(invoice int) returns text', 'select memo from invoices where id = invoice')}
     revoke execute on function memo_of from public`,
  ],
  'a function that checks before it writes': [
    `${INVOICES} ${definer(
      'void_invoice(invoice int) returns void',
      `declare org int; begin select org_id into org from invoices where id = invoice;
       if org is distinct from ${ORG} or org is null then raise 'not yours'; end if;
       delete from invoices where id = invoice; end`,
      'plpgsql',
    )}`,
  ],
  'a function whose check lets NULL through': [
    `${INVOICES} ${definer(
      'void_invoice(invoice int) returns void',
      `begin if (select org_id from invoices where id = invoice) <> ${ORG} then raise 'not yours'; end if;
       delete from invoices where id = invoice; end`,
      'plpgsql',
    )}`,
    'invoices leak-change',
  ],
  'a function with dynamic SQL': [
    `${INVOICES} ${definer('run(command text) returns void', 'begin execute command; end', 'plpgsql')}`,
    'invoices undecided',
  ],
  'a function that writes in a loop': [
    `${INVOICES} ${definer(
      'sweep() returns void',
      'declare r record; begin for r in select id from invoices loop delete from invoices where id = r.id; end loop; end',
      'plpgsql',
    )}`,
    'invoices leak-change',
  ],
  'a rule': [
    `${INVOICES} create rule wipe as on insert to invoices do also delete from invoices where org_id <> new.org_id`,
    'invoices undecided',
  ],
  'a trigger that sets the tenant': [
    `${INVOICES} alter policy tenant on invoices with check (org_id is not null);
     ${trigger('stamp', 'before insert or update on invoices', `new.org_id := ${ORG}; return new;`)}`,
  ],
  'a trigger that only fills in a missing tenant': [
    `${INVOICES} alter policy tenant on invoices with check (org_id is not null);
     ${trigger('stamp', 'before insert or update on invoices', `new.org_id := coalesce(new.org_id, ${ORG}); return new;`)}`,
    'invoices leak-plant',
  ],
  'a trigger that copies rows to a table which all can read': [
    `${INVOICES} create table history (entry text); grant select on history to app;
     ${trigger('copy', 'after insert on invoices', 'insert into history values (new.memo); return null;', 'security definer')}`,
    'history leak-read',
  ],
  'a membership that nobody writes': [`${SEATS} ${PAYROLL}`],
  'a seat that its holder can move': [
    `${SEATS} grant update on seats to app; ${OWN_SEAT}`,
    'boards leak-read',
    'boards leak-change',
  ],
  'a seat whose holder edits the bio': [
    `${SEATS} ${PAYROLL} grant update (bio) on seats to app; ${OWN_SEAT}`,
  ],
  'a seat whose holder edits the level': [
    `${SEATS} ${PAYROLL} grant update (level) on seats to app; ${OWN_SEAT}`,
    'payroll leak-promotion',
  ],
  "a flag on the user's own profile": [
    `${table('profiles', 'user_id int primary key, is_boss bool not null default false')}
     create policy own on profiles using (user_id = ${ME});
     ${INVOICES} create policy bosses on invoices as restrictive
       using (exists (select from profiles where user_id = ${ME} and is_boss))`,
    'invoices leak-promotion',
  ],
  'a mute that its user sets and lifts': [
    `${SEATS} ${table('mutes', 'user_id int, org_id int, primary key (user_id, org_id)')}
     create policy own on mutes using (user_id = ${ME});
     create policy muted on boards as restrictive
       using (not exists (select from mutes m where m.user_id = ${ME} and m.org_id = boards.org_id))`,
  ],
  'a ban that its user can lift but not set': [
    `${SEATS} ${table('bans', 'user_id int, org_id int, primary key (user_id, org_id)', 'select, delete')}
     create policy own on bans using (user_id = ${ME});
     create policy banned on boards as restrictive
       using (not exists (select from bans b where b.user_id = ${ME} and b.org_id = boards.org_id))`,
    'boards leak-promotion',
  ],
  'an offer that is accepted at its level': [`${SEATS} ${PAYROLL} ${OFFERS} ${ACCEPT}`],
  'an offer whose level the taker can change first': [
    `${SEATS} ${PAYROLL} ${OFFERS} ${ACCEPT} grant update (level) on offers to app;
     create policy edit on offers for update using (user_id = ${ME})`,
    'payroll leak-promotion',
  ],
  'an offer that anybody can write for themselves': [
    `${SEATS} ${OFFERS} ${ACCEPT} grant insert on offers to app;
     create policy ask on offers for insert with check (user_id = ${ME})`,
    'boards leak-read',
    'boards leak-change',
  ],
  'founding an organisation, which seats the founder': [
    `${table('orgs', 'id int primary key', 'insert')} create policy found on orgs for insert with check (true);
     ${SEATS} alter table seats add foreign key (org_id) references orgs; alter table boards add foreign key (org_id) references orgs;
     ${trigger('seat', 'after insert on orgs', `insert into seats values (new.id, ${ME}, 'boss'); return null;`, 'security definer')}`,
  ],
}
