import { casesFor, READ, USER } from '../scenario.js'

const LOOKUP = `
  create function my_orgs() returns setof int stable security definer set search_path = public language sql
    as $$ select org_id from notes where author = ${USER} $$;
  alter function my_orgs owner to :owner;
  alter policy tenant on notes using (org_id in (select my_orgs()));
  revoke insert, update on notes from :app`

describe('audit: policy-recursion', () => {
  const { faulty, sound } = casesFor('policy-recursion', 'warning')

  faulty('a policy that reads its own table', {
    setup: `alter policy tenant on notes using (org_id in (select org_id from notes where author = ${USER}))`,
    harm: 'error 42P17',
  })

  faulty('two tables that read each other', {
    setup: `create table shares (note int); alter table shares enable row level security; grant select on shares to :app;
  create policy parent on shares using (note in (select id from notes)); alter policy tenant on notes using (id in (select note from shares))`,
    harm: 'error 42P17',
  })

  faulty('a write check that reads a table whose policy has a sub-select', {
    setup:
      'create policy few on notes as restrictive for insert with check ((select count(*) from notes) < 9)',
    probe: 'insert into notes values (3, 1)',
    harm: 'error 42P17',
  })

  faulty('a security definer function whose owner is under FORCE', {
    setup: LOOKUP,
    probe: `reset session authorization; set local max_stack_depth = '200kB'; set local session authorization :app; ${READ}`,
    harm: 'error 54001',
  })

  sound('that function once its owner is exempt', {
    setup: `${LOOKUP}; alter table notes no force row level security`,
  })
})
