import { expect } from 'chai'
import { DENIED, inScenario } from './scenario.js'

const claim = (name: string) =>
  `coalesce(nullif(current_setting('request.jwt.claim.${name}', true), ''), auth.jwt() ->> '${name}')`

/** A sound app, written as Supabase's users write one. User 1 is in team 1, and user 2 in team 2. */
const APP = `
  create schema auth; create schema private; grant usage on schema auth, private to :app;
  create function auth.jwt() returns jsonb stable language sql as $$
    select nullif(current_setting('request.jwt.claims', true), '')::jsonb $$;
  create function auth.uid() returns int stable language sql as $$ select ${claim('sub')}::int $$;
  create function auth.role() returns text stable language sql as $$ select ${claim('role')}::text $$;
  create table auth.users (id int primary key); insert into auth.users values (1), (2);

  create table profiles (id int primary key references auth.users on delete cascade, name text);
  create table teams (id int primary key, name text);
  create table members (team_id int references teams, user_id int references auth.users, role text, primary key (team_id, user_id));
  create table projects (id int primary key, team_id int references teams, created_by int, title text);
  create table tasks (id int primary key, project_id int references projects on delete cascade, title text);
  create table subscriptions (id int primary key, user_id int references auth.users, plan text);
  create table prices (id int primary key, amount int);
  insert into profiles values (1), (2); insert into teams values (1), (2);
  insert into members values (1, 1, 'owner'), (2, 2, 'owner');
  insert into projects values (1, 1, 1, 'a'), (2, 2, 2, 'b'); insert into subscriptions values (1, 1), (2, 2);

  create function private.has_role(team int, wanted text default null) returns bool stable security definer
    set search_path = '' language plpgsql as $$ begin
    return exists (select from public.members m
      where m.team_id = team and m.user_id = auth.uid() and (wanted is null or m.role = wanted)); end $$;

  create policy "Profiles are viewable by everyone" on profiles for select using (true);
  create policy "Insert own" on profiles for insert with check ((select auth.uid()) = id);
  create policy "Update own" on profiles for update using ((select auth.uid()) = id);
  create policy "Members read" on teams for select using (private.has_role(id));
  create policy "Anyone signed in creates" on teams for insert with check (auth.role() = 'authenticated');
  create policy "Owners update" on teams for update using (private.has_role(id, 'owner'));
  create policy "Members read" on members for select using (private.has_role(team_id));
  create policy "Owners manage" on members using (private.has_role(team_id, 'owner'));
  create policy "Leave" on members for delete using (user_id = auth.uid());
  create policy "Members read" on projects for select using (private.has_role(team_id));
  create policy "Members add" on projects for insert with check (private.has_role(team_id) and created_by = auth.uid());
  create policy "Authors delete" on projects for delete using (created_by = auth.uid());
  create policy "Of a project" on tasks using (exists (select from projects p where p.id = project_id));
  create policy "Own" on subscriptions for select using (user_id = auth.uid());
  create policy "Server adds" on subscriptions for insert with check (auth.role() = 'service_role');
  create policy "Server changes" on subscriptions for update using (auth.jwt() ->> 'role' = 'service_role');
  create policy "Signed in" on prices for select using (auth.role() = 'authenticated');
  ${['profiles', 'teams', 'members', 'projects', 'tasks', 'subscriptions', 'prices']
    .map(
      (t) =>
        `alter table ${t} enable row level security; grant select, insert, update, delete on ${t} to :app;`,
    )
    .join('')}`

const SIGN_IN = `set local request.jwt.claims = '{"sub":1,"role":"authenticated","aal":"aal2"}';`

const errors = ({ findings }) =>
  findings.filter(({ severity }) => severity === 'error').map(({ rule, object }) => `${rule} ${object}`)

describe('audit of a Supabase app', () => {
  it('finds no error in a sound one', () =>
    inScenario(APP, async ({ audit, as }) => {
      expect(await as(1, `${SIGN_IN} select title from projects`)).to.equal('a')
      expect(await as(1, `${SIGN_IN} insert into subscriptions values (3, 2)`)).to.equal(DENIED)
      expect(errors(await audit())).to.eql([])
    }))

  for (const [title, fault, probe, harm, found] of [
    [
      'reads for the role `authenticated` beside narrower ones',
      "create policy wide on projects for select using (auth.role() = 'authenticated')",
      'select title from projects order by id',
      'a,b',
      'policy-overrides-others public.projects',
    ],
    [
      'deletes for the role `authenticated`',
      "create policy wide on subscriptions for delete using ((select auth.jwt()) ->> 'role' = 'authenticated')",
      'delete from subscriptions',
      2,
      'write-always-true public.subscriptions',
    ],
    [
      'open deletes behind a second factor, which is no boundary',
      `create policy wide on subscriptions for delete using (true);
       create policy mfa on subscriptions as restrictive using ((select auth.jwt() ->> 'aal') = 'aal2')`,
      'delete from subscriptions',
      2,
      'write-always-true public.subscriptions',
    ],
  ] as const) {
    it(`reports ${title}`, () =>
      inScenario(`${APP} ${fault}`, async ({ audit, as }) => {
        expect(await as(1, `${SIGN_IN} ${probe}`)).to.equal(harm)
        expect(errors(await audit())).to.eql([found])
      }))
  }
})
