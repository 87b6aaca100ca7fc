import { casesFor, DENIED, ORG, USER } from '../scenario.js'

const READS = `drop policy tenant on notes; create policy reads on notes for select using (org_id = ${ORG});`
const FORGE = "insert into notes values (3, 2, 'forged')"

describe('audit: write-always-true', () => {
  const { faulty, sound } = casesFor('write-always-true', 'error')

  faulty('an insert check of true', {
    setup: `${READS} create policy w on notes for insert with check (true)`,
    probe: FORGE,
    harm: 1,
    fixed: DENIED,
  })

  faulty('a delete on `1 = 1`', {
    setup: `${READS} create policy w on notes for delete using (1 = 1)`,
    probe: 'delete from notes',
    harm: 2,
    fixed: 1,
  })

  faulty('an update on `… or true`', {
    setup: `${READS} create policy w on notes for update using (org_id = ${ORG} or true)`,
    probe: "update notes set body = ''",
    harm: 2,
    fixed: 1,
  })

  faulty('a function that returns true', {
    setup: `${READS} create function ok() returns bool language plpgsql as 'begin return true; end'; create policy w on notes for delete using (ok())`,
    probe: 'delete from notes',
    harm: 2,
    fixed: 1,
  })

  faulty('one under a restrictive policy that is no boundary', {
    setup: `alter policy tenant on notes using (true); create policy filled on notes as restrictive using (body <> '')`,
    probe: 'delete from notes',
    harm: 2,
  })

  sound('true under a restrictive tenant boundary', {
    setup: `alter policy tenant on notes using (true); create policy boundary on notes as restrictive using (org_id = ${ORG})`,
    probe: 'delete from notes',
    gives: 1,
  })

  sound('true for a command that is not granted', {
    setup: `${READS} create policy w on notes for insert with check (true); revoke insert on notes from :app`,
    probe: FORGE,
    gives: DENIED,
  })

  sound('true for another role', {
    setup: 'create policy w on notes to :owner using (true)',
    probe: FORGE,
    gives: DENIED,
  })

  faulty('one under a restrictive policy that only asks for a context', {
    setup: `alter policy tenant on notes using (true); create policy known on notes as restrictive using (${ORG} is not null)`,
    probe: 'delete from notes',
    harm: 2,
  })

  faulty('a delete for anyone signed in', {
    setup: `${READS} create policy w on notes for delete using (${ORG} is not null)`,
    probe: 'delete from notes',
    harm: 2,
    fixed: 1,
  })

  faulty("a tenants' table whose only policy asks for a context", {
    setup: `alter policy tenant on notes using (${ORG} is not null)`,
    probe: 'delete from notes',
    harm: 2,
  })

  sound('a table without owners, which anyone signed in may edit', {
    setup: `alter table notes rename org_id to size; alter policy tenant on notes using (${ORG} is not null)`,
    probe: 'delete from notes',
    gives: 2,
  })

  sound('a function that returns true unless it fails', {
    setup: `${READS} create function ok(n int) returns bool language plpgsql as $$
      begin perform 1 / (2 - n); return true; exception when others then return false; end $$;
      create policy w on notes for delete using (ok(org_id) and org_id = ${ORG})`,
    probe: 'delete from notes',
    gives: 1,
  })

  sound('a schema with no tenants, where all staff share all rows', {
    setup: `alter table notes rename org_id to size; alter policy tenant on notes to :app using (true)`,
    probe: 'delete from notes',
    gives: 2,
  })

  sound('that anybody may start a team', {
    setup: `create table teams (id int generated always as identity primary key); grant select, insert on teams to :app;
      alter table teams enable row level security;
      create policy own on teams for select using (id = ${ORG}); create policy start on teams for insert with check (true)`,
    probe: 'insert into teams default values',
    gives: 1,
  })

  faulty('an insert into a table with one row for each user, as a warning', {
    setup: `create table logins (id int primary key); insert into logins values (1), (2);
      create table profiles (id int primary key references logins); grant select, insert on profiles to :app;
      alter table profiles enable row level security;
      create policy own on profiles for select using (id = ${USER}); create policy add on profiles for insert with check (true)`,
    probe: 'insert into profiles values (2)',
    object: 'public.profiles',
    severity: 'warning',
    harm: 1,
    fixed: DENIED,
    keeps: ['insert into profiles values (1)'],
  })
})
