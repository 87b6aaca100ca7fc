import { casesFor, DENIED, ORG, READ, USER } from '../scenario.js'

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
})
