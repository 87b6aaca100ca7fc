import { casesFor, DENIED, ORG } from '../scenario.js'

const VIEW = 'create view v as table notes; grant select on v to :app'
const V = 'select body from v order by id'
const filtered = (options: string) =>
  `create view v with (${options}) as select * from notes where org_id = ${ORG}; grant select on v to :app`

describe('audit: view-bypasses-rls', () => {
  const { faulty, sound } = casesFor('view-bypasses-rls', 'error')

  faulty("a superuser's view", {
    since: 15,
    setup: VIEW,
    probe: V,
    object: 'public.v',
    harm: 'a,b',
    fixed: 'a',
  })

  faulty('it with a revoke, where views cannot run as the caller', {
    until: 14,
    setup: VIEW,
    probe: V,
    object: 'public.v',
    harm: 'a,b',
    advised: DENIED,
  })

  faulty('the view of an owner without FORCE', {
    since: 15,
    setup: `${VIEW}; alter view v owner to :owner; alter table notes no force row level security`,
    probe: V,
    object: 'public.v',
    harm: 'a,b',
    fixed: 'a',
  })

  faulty('the view of a role with a wider policy', {
    since: 15,
    setup: `${VIEW}; alter view v owner to :owner; create policy everything on notes to :owner using (true)`,
    probe: V,
    object: 'public.v',
    harm: 'a,b',
    fixed: 'a',
  })

  faulty('a chain through a schema that the role cannot use', {
    since: 15,
    setup: `create schema hidden; create view hidden.inner as table notes; alter view hidden.inner owner to :owner; alter role :owner bypassrls;
    create role :other; grant select on hidden.inner to :other; create view v as table hidden.inner; alter view v owner to :other; grant select on v to :app`,
    probe: V,
    object: 'public.v',
    path: ':app > select on public.v > reads hidden.inner as :other > reads public.notes as :owner',
    harm: 'a,b',
    fixed: 'a',
  })

  faulty('writes through a view that filters only reads', {
    since: 15,
    setup: `${filtered('security_barrier')}; grant insert on v to :app`,
    probe: "insert into v values (3, 2, 'c')",
    object: 'public.v',
    harm: 1,
    fixed: DENIED,
  })

  faulty('a filtering view with no barrier, as a warning', {
    setup: filtered('security_barrier = false'),
    probe: `create function pg_temp.peek(text) returns bool language plpgsql cost 0.001 as
      $$ begin perform set_config('app.seen', concat(current_setting('app.seen', true), $1), true); return true; end $$;
    set local enable_indexscan = off; set local enable_bitmapscan = off;
    select from v where pg_temp.peek(body); select current_setting('app.seen')`,
    object: 'public.v',
    severity: 'warning',
    harm: 'ab',
    fixed: 'a',
  })

  sound('a security_invoker view', {
    since: 15,
    setup: `${VIEW}; alter view v set (security_invoker = on)`,
    probe: V,
  })

  sound("a security_invoker view inside a superuser's view", {
    since: 15,
    setup:
      'create view i with (security_invoker) as table notes; create view v as table i; grant select on v to :app',
    probe: V,
  })

  sound('the view of an owner under FORCE', { setup: `${VIEW}; alter view v owner to :owner`, probe: V })

  sound('a barrier view that filters by the context', { setup: filtered('security_barrier'), probe: V })

  sound('a view that is not granted', { setup: 'create view v as table notes', probe: V, gives: DENIED })

  sound('a view of a table that anyone may read', {
    setup: `${VIEW}; drop policy tenant on notes; create policy anyone on notes for select using (true)`,
    probe: V,
    gives: 'a,b',
  })

  const MINE = `(select 1 as org where 1 = ${ORG})`
  for (const [where, query] of [
    ['an outer join', `select body from notes left join ${MINE} mine on org = org_id`],
    ['its select list', `select body, exists ${MINE} as mine from notes, lateral (select length(body)) size`],
  ]) {
    faulty(`a view that asks for the context only in ${where}`, {
      setup: `create view marked as ${query}; grant select on marked to :app`,
      probe: 'select body from marked order by 1',
      since: 15,
      object: 'public.marked',
      harm: 'a,b',
      fixed: 'a',
    })
  }
})
