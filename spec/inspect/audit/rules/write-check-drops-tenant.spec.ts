import { casesFor, DENIED, ORG, USER } from '../scenario.js'

const READS = `drop policy tenant on notes; create policy reads on notes for select using (org_id = ${ORG});`
const BY_AUTHOR = `${READS} create policy w on notes for insert with check (author = ${USER})`
const FORGE = "insert into notes values (3, 2, 'forged', 1)"
const MOVE = 'update notes set org_id = 2'

describe('audit: write-check-drops-tenant', () => {
  const { faulty, sound } = casesFor('write-check-drops-tenant', 'error')

  faulty('an insert that checks only the author', { setup: BY_AUTHOR, probe: FORGE, harm: 1, fixed: DENIED })

  faulty('an update whose check is true', {
    setup: `${READS} create policy w on notes for update using (org_id = ${ORG}) with check (true)`,
    probe: MOVE,
    harm: 1,
    fixed: DENIED,
  })

  faulty('a check with a branch that skips the tenant', {
    setup: `alter policy tenant on notes with check (org_id = ${ORG} or body = 'forged')`,
    probe: FORGE,
    harm: 1,
    fixed: DENIED,
  })

  faulty('a check that skips the membership that reads need', {
    setup: `create table members (org int, usr int); insert into members values (1, 1); grant select on members to :app;
  alter policy tenant on notes using (org_id in (select org from members where usr = ${USER})) with check (author = ${USER})`,
    probe: FORGE,
    harm: 1,
    fixed: DENIED,
  })

  sound('UPDATE without WITH CHECK', {
    setup: `${READS} create policy w on notes for update using (org_id = ${ORG})`,
    probe: MOVE,
    gives: DENIED,
  })

  sound("an author's check inside a boundary", {
    setup: `${BY_AUTHOR}; create policy boundary on notes as restrictive using (org_id = ${ORG})`,
    probe: FORGE,
    gives: DENIED,
  })

  sound('a tenant column that the role cannot set', {
    setup: `${BY_AUTHOR}; revoke insert on notes from :app; grant insert (id, body, author) on notes to :app`,
    probe: FORGE,
    gives: DENIED,
  })

  sound('a tenant column that a trigger sets', {
    setup: `${BY_AUTHOR}; create function stamp() returns trigger language plpgsql as $$ begin NEW.org_id := ${ORG}; return new; end $$;
  create trigger stamp before insert on notes for each row execute function stamp()`,
    probe: `${FORGE} returning org_id`,
    gives: '1',
  })

  sound('a sender who writes what a recipient reads', {
    setup: `drop policy tenant on notes; create policy inbox on notes for select using (org_id = ${USER}); create policy send on notes for insert with check (author = ${USER})`,
  })

  sound('an administrator who may read and write everywhere', {
    setup: `create policy admins on notes using (${USER} = 99)`,
    probe: FORGE,
    gives: DENIED,
    also: ['or-defeats-index'],
  })

  faulty('a tenant column that a trigger only logs', {
    setup: `${BY_AUTHOR}; create function log() returns trigger language plpgsql as $$ begin perform new.org_id; return new; end $$;
      create trigger log before insert on notes for each row execute function log()`,
    probe: FORGE,
    harm: 1,
    fixed: DENIED,
  })

  sound("writing to a colleague inside one's tenant", {
    setup: `alter policy tenant on notes using (org_id = ${ORG} and author = ${USER}) with check (org_id = ${ORG})`,
    probe: FORGE,
    gives: DENIED,
  })

  faulty('a delete that asks only about the row', {
    setup: `${READS} create policy w on notes for delete using (body <> '')`,
    probe: 'delete from notes',
    harm: 2,
    fixed: 1,
  })

  faulty("a delete that asks only for the caller's rank", {
    setup: `${READS} create policy w on notes for delete using (${USER} = 1)`,
    probe: 'delete from notes',
    harm: 2,
    fixed: 1,
  })

  faulty("an update that takes over another tenant's rows", {
    setup: `${READS} create policy w on notes for update using (body <> '') with check (org_id = ${ORG})`,
    probe: 'update notes set org_id = 1',
    harm: 2,
    fixed: 1,
  })

  sound("a delete of the caller's own rows", {
    setup: `${READS} create policy w on notes for delete using (author = ${USER})`,
    probe: 'delete from notes',
    gives: 1,
  })

  sound('writes that are kept for another database role', {
    setup: `${READS} create policy i on notes for insert with check (current_user = 'importer');
      create policy d on notes for delete using (current_user = 'importer')`,
    probe: FORGE,
    gives: DENIED,
  })

  faulty('such a branch inside an AND', {
    setup: `${READS} create policy w on notes for insert with check (body <> '' and (org_id = ${ORG} or author = ${USER}))`,
    probe: FORGE,
    harm: 1,
    fixed: DENIED,
  })

  sound('writes for the members of a role that the app is not in', {
    setup: `${READS} create policy w on notes for insert with check (pg_has_role(':owner', 'member'))`,
    probe: FORGE,
    gives: DENIED,
  })

  sound('deletes by an administrator who may read every row, however the call is wrapped', {
    setup: `${READS} create function admin() returns bool stable language sql as $$ select ${USER} = 9 $$;
      create policy r on notes for select using (admin()); create policy d on notes for delete using ((select admin()))`,
    also: ['per-row-context', 'or-defeats-index'],
  })

  const VISIBLE = `(select string_to_array(current_setting('app.visible', true), ',')::int[])::int[]`
  const headOffice = (statement: string) => `set local app.visible = '1,2'; ${statement}`

  faulty("a head office that takes over its branches' rows", {
    setup: `alter policy tenant on notes using (org_id = any(${VISIBLE}) or org_id = ${ORG}) with check (org_id = ${ORG})`,
    probe: headOffice('update notes set org_id = 1 where id = 2'),
    harm: 1,
    fixed: 0,
    keeps: [headOffice('select body from notes where id = 2')],
  })

  for (const [shared, value] of [
    ['org_id is null', 'null'],
    ['org_id = 0', '0'],
  ]) {
    faulty(`rows that \`${shared}\` shares, and that anybody can then change`, {
      setup: `insert into notes values (3, ${value}, 'shared');
        alter policy tenant on notes using (${shared} or org_id = ${ORG}) with check (org_id = ${ORG})`,
      probe: async ({ as }) => [
        await as(null, 'delete from notes where id = 3'),
        await as(1, 'update notes set org_id = 1 where id = 3'),
      ],
      harm: [1, 1],
      fixed: [0, 0],
      keeps: ['select body from notes where id = 3'],
    })
  }

  faulty('a shared tenant that anybody can add rows to', {
    setup: `insert into notes values (3, 0, 'shared'); alter policy tenant on notes using (org_id = 0 or org_id = ${ORG})`,
    probe: async ({ as }) => [
      await as(1, "insert into notes values (4, 0, 'forged')"),
      await as(1, 'update notes set org_id = 0 where id = 1'),
      await as(1, 'delete from notes where id = 3'),
    ],
    harm: [1, 1, 1],
    fixed: [DENIED, DENIED, 0],
    keeps: ['select body from notes where id = 3'],
  })

  faulty('an insert that may name somebody else as the author of a public row', {
    setup: `drop policy tenant on notes; create policy anyone on notes for select using (true);
      create policy edit on notes for update using (author = ${USER});
      create policy add on notes for insert with check (${USER} is not null)`,
    probe: "insert into notes values (3, 1, 'forged', 2)",
    harm: 1,
    fixed: DENIED,
  })

  sound('publishing a row of your own', {
    setup: `alter table notes add published bool; create index on notes (published);
      create policy published on notes for select using (published)`,
    probe: 'update notes set published = true',
    gives: 1,
  })

  sound('shared rows that only a policy for select shows', {
    setup: `insert into notes values (3, null, 'shared'); create policy shared on notes for select using (org_id is null)`,
    probe: 'delete from notes',
    gives: 1,
  })

  sound('staff who write for any tenant, and whom the reads name in other words', {
    setup: `create function grade() returns text stable language sql as $$ select current_setting('app.rank', true) $$;
      drop policy tenant on notes;
      create policy reads on notes for select using (org_id = ${ORG} or (select grade()) in ('staff', 'root'));
      create policy add on notes for insert with check ((select grade()) = 'staff')`,
    probe: "insert into notes values (3, 2, 'forged')",
    gives: DENIED,
    also: ['or-defeats-index'],
  })

  faulty('a policy that fails today, as a warning', {
    setup: `create table logins (id int primary key); drop policy tenant on notes;
      create policy reads on notes for select using (org_id = ${ORG});
      create policy add on notes for insert with check (author in (select id from logins where id = ${USER}))`,
    probe: async ({ run, as }) => {
      await run('insert into logins values (1) on conflict do nothing; grant select on logins to :app')
      const result = await as(1, "insert into notes values (3, 2, 'forged', 1)")
      await run('revoke select on logins from :app')
      return result
    },
    severity: 'warning',
    harm: 1,
    fixed: DENIED,
  })

  faulty('a row that can be given to another member of the same team, as a warning', {
    setup: `create table members (usr int, team int); insert into members values (1, 1); grant select on members to :app;
      alter table notes rename org_id to team; drop policy tenant on notes;
      create policy reads on notes for select using (team in (select team from members where usr = ${USER}) and author = ${USER});
      create policy add on notes for insert with check (team in (select team from members where usr = ${USER}));
      create index on notes (author)`,
    probe: "insert into notes values (3, 1, 'assigned', 2)",
    severity: 'warning',
    harm: 1,
  })

  sound('staff who look after the shared rows', {
    setup: `create policy staff on notes for insert
      with check (org_id is null and (select current_setting('app.rank', true)) = 'staff')`,
    probe: "set local app.rank = 'staff'; insert into notes values (3, 2, 'forged')",
    gives: DENIED,
  })
})
