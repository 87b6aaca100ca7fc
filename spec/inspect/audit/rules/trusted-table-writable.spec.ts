import { casesFor, DENIED, isolate, ORG, READ, USER } from '../scenario.js'

const MEMBERS = `
  create table members (usr int, org int, primary key (usr, org)); insert into members values (1, 1), (2, 2);
  grant select on members to :app;
  alter policy tenant on notes using (org_id in (select org from members where usr = ${USER}));`
const OWN_ROWS = `alter table members enable row level security; create policy own on members using (usr = ${USER});`
const JOIN = `insert into members values (1, 2); ${READ}`
const PROFILES = `
  create table profiles (id int primary key, org int, name text, admin bool); insert into profiles values (1, 1), (2, 2);
  alter table profiles enable row level security; create policy own on profiles using (id = ${USER});
  grant select on profiles to :app;
  alter policy tenant on notes using (org_id = (select org from profiles where id = ${USER}));`

describe('audit: trusted-table-writable', () => {
  const { faulty, sound } = casesFor('trusted-table-writable', 'error')

  faulty('a membership table with no policies', {
    setup: `${MEMBERS} grant insert on members to :app`,
    probe: JOIN,
    object: 'public.members',
    harm: 'a,b',
    fixed: DENIED,
  })

  faulty('one where users may add themselves', {
    setup: `${MEMBERS} ${OWN_ROWS} grant insert on members to :app`,
    probe: JOIN,
    object: 'public.members',
    harm: 'a,b',
    fixed: DENIED,
  })

  faulty('a column of their own profile, and leaves them the others', {
    setup: `${PROFILES} grant update on profiles to :app`,
    probe: async (scenario) => [
      await scenario.as(1, `update profiles set org = 2; ${READ}`),
      await scenario.as(1, "update profiles set name = 'x'"),
    ],
    object: 'public.profiles',
    harm: ['b', 1],
    fixed: [DENIED, 1],
  })

  faulty('a flag that a function reads', {
    setup: `${PROFILES} grant update (admin) on profiles to :app;
  create function is_admin() returns bool stable security definer set search_path = public language plpgsql as $$
    declare flag bool; begin select admin into flag from profiles where id = ${USER}; return flag; end $$;
  create policy admins on notes for select using ((select is_admin()))`,
    probe: `update profiles set admin = true; ${READ}`,
    also: ['or-defeats-index'],
    object: 'public.profiles',
    harm: 'a,b',
    fixed: DENIED,
  })

  sound('a read-only membership table', { setup: `${MEMBERS} ${OWN_ROWS}`, probe: JOIN, gives: DENIED })

  sound('memberships that stay inside the tenant', {
    setup: `${MEMBERS} ${OWN_ROWS} grant insert on members to :app; create policy boundary on members as restrictive using (org = ${ORG})`,
    probe: JOIN,
    gives: DENIED,
  })

  sound('a profile whose other columns alone are granted', {
    setup: `${PROFILES} grant update (name) on profiles to :app`,
    probe: 'update profiles set org = 2',
    gives: DENIED,
  })

  sound('a protected parent row', {
    setup: `create table replies (note int references notes, body text); insert into replies values (1, 'a'), (2, 'b');
  alter table replies enable row level security; grant select on replies to :app;
  create policy parent on replies using (exists (select from notes n where n.id = note and n.org_id = ${ORG} and n.body <> ''))`,
    probe: 'select body from replies',
  })

  faulty('a membership table that the policy reads through a view', {
    setup: `${MEMBERS} grant insert on members to :app;
      create view my_orgs as select org from members where usr = ${USER}; grant select on my_orgs to :app;
      alter policy tenant on notes using (org_id in (select org from my_orgs))`,
    probe: JOIN,
    object: 'public.members',
    harm: 'a,b',
    fixed: DENIED,
  })

  faulty('a flag that a function reads from a record', {
    setup: `${PROFILES} grant update (admin) on profiles to :app;
      create function admin() returns bool stable language plpgsql as $$ declare me record;
        begin select * into me from profiles where id = ${USER}; return me.admin; end $$;
      alter policy tenant on notes using (org_id = ${ORG} or (select admin()))`,
    probe: `update profiles set admin = true; ${READ}`,
    object: 'public.profiles',
    also: ['or-defeats-index'],
    harm: 'a,b',
    fixed: DENIED,
  })

  faulty('one where users may add themselves by an id that is looked up', {
    setup: `${MEMBERS} grant insert on members to :app;
      create table users (id int primary key, login int unique); insert into users values (1, 1); grant select on users to :app;
      alter table members enable row level security;
      create policy own on members using (usr = (select id from users where login = ${USER}))`,
    probe: JOIN,
    object: 'public.members',
    harm: 'a,b',
    fixed: DENIED,
  })

  faulty('one that the creator of a team has to add itself to, with advice alone', {
    setup: `${MEMBERS} ${OWN_ROWS} grant insert on members to :app;
      create table orgs (id int primary key); insert into orgs values (1), (2); grant insert on orgs to :app;
      alter table orgs enable row level security; create policy start on orgs for insert with check (true);
      alter table members add foreign key (org) references orgs`,
    probe: JOIN,
    object: 'public.members',
    harm: 'a,b',
  })

  faulty('a profile that users create themselves, with advice alone', {
    setup: `${PROFILES} delete from profiles where id = 1; grant insert on profiles to :app`,
    probe: `insert into profiles values (1, 2); ${READ}`,
    object: 'public.profiles',
    harm: 'b',
  })

  faulty('a link whose check covers only the end that the writer owns', {
    setup: `create table folders (id int primary key, org_id int); insert into folders values (1, 1); ${isolate('folders')}
      create table filed (folder int references folders, note int references notes); grant select, insert on filed to :app;
      alter table filed enable row level security;
      create policy own on filed using (exists (select from folders where id = folder));
      create policy filed on notes for select using (id in (select note from filed))`,
    probe: `insert into filed values (1, 2); ${READ}`,
    object: 'public.filed',
    also: ['or-defeats-index'],
    harm: 'a,b',
  })

  faulty('a function that adds its caller to any team', {
    setup: `${MEMBERS} create function enter(team int) returns void security definer set search_path = '' language sql
      as $$ insert into public.members (usr, org) values (${USER}, team) $$`,
    probe: `select enter(2); ${READ}`,
    object: 'public.enter',
    harm: 'a,b',
  })

  sound('a request to join, which counts only once it is accepted', {
    setup: `${MEMBERS} alter table members add status text default 'active'; ${OWN_ROWS} grant insert on members to :app;
      alter policy own on members with check (usr = ${USER} and status = 'pending');
      alter policy tenant on notes using (org_id in (select org from members where usr = ${USER} and status = 'active'))`,
    probe: `insert into members values (1, 2, 'pending'); ${READ}`,
  })

  faulty('two columns that two policies trust, with one fix for both', {
    setup: `${PROFILES} grant update on profiles to :app;
      create policy admins on notes for select using ((select admin from profiles where id = ${USER}))`,
    probe: async ({ as }) => [
      await as(1, `update profiles set org = 2; ${READ}`),
      await as(1, `update profiles set admin = true; ${READ}`),
    ],
    object: 'public.profiles',
    also: ['or-defeats-index'],
    harm: ['b', 'a,b'],
    fixed: [DENIED, DENIED],
    keeps: ["update profiles set name = 'x'"],
  })

  faulty('one that members read and anybody may join, once', {
    setup: `${MEMBERS} grant insert on members to :app; alter table members enable row level security; create index on members (org);
      create function my_orgs() returns setof int stable security definer set search_path = '' language sql
        as $$ select org from public.members where usr = ${USER} $$;
      create policy reads on members for select using (org in (select my_orgs()));
      create policy joins on members for insert with check (usr = ${USER})`,
    probe: JOIN,
    object: 'public.members',
    harm: 'a,b',
    fixed: DENIED,
  })

  faulty('one whose policy recurses, so that no query shows it yet, as a warning', {
    setup: `${MEMBERS} grant insert on members to :app; alter table members enable row level security;
      create policy reads on members for select using (org in (select org from members where usr = ${USER}));
      create policy admins on members for insert with check (false);
      create policy joins on members for insert with check (usr = ${USER})`,
    probe: JOIN,
    object: 'public.members',
    severity: 'warning',
    also: ['policy-recursion', 'write-check-drops-tenant'],
    harm: 'error 42P17',
  })

  sound('a list of blocked users, which only takes access away', {
    setup: `create table blocks (usr int, blocked int); grant select, insert on blocks to :app; create index on blocks (usr);
      alter table blocks enable row level security; create policy own on blocks using (usr = ${USER});
      create function blocked() returns int[] stable language sql as $$ select array(select blocked from blocks where usr = ${USER}) $$;
      create policy a on notes as restrictive for update using (not author = any((select blocked())::int[]));
      create policy b on notes as restrictive for delete using (not author = any((select blocked())::int[]));
      create policy c on notes as restrictive
        using ((with list as (select blocked() ids) select not author = any(ids) from list))`,
    probe: `insert into blocks values (1, 2); ${READ}`,
  })

  sound("the id of the caller's own row, which cannot be made another's", {
    setup: `create table shops (id int primary key, usr int unique); insert into shops values (1, 1), (2, 2);
      alter table shops enable row level security; create policy own on shops using (usr = ${USER});
      grant select, update on shops to :app;
      alter policy tenant on notes using (org_id = (select id from shops where usr = ${USER}))`,
    probe: 'update shops set id = 2',
    gives: 'error 23505',
  })

  faulty('that anybody may follow anybody, as a warning', {
    setup: `create table follows (usr int, followed int); grant select, insert on follows to :app; create index on follows (usr);
      alter table follows enable row level security; create policy own on follows using (usr = ${USER});
      create policy feed on notes for select using (author in (select followed from follows where usr = ${USER}))`,
    probe: `insert into follows values (1, 2); ${READ}`,
    object: 'public.follows',
    severity: 'warning',
    also: ['or-defeats-index'],
    harm: 'a,b',
    fixed: DENIED,
  })
})
