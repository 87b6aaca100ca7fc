import { casesFor, DENIED, ORG, READ } from '../scenario.js'

const HEAD =
  'create function bodies(wanted int) returns setof text security definer set search_path = public, pg_temp'
const sql = (body: string) => `${HEAD} language sql as $$ ${body} $$`
const plpgsql = (body: string) => `${HEAD} language plpgsql as $$ begin ${body}; end $$`
const CALL = 'select bodies(2)'

describe('audit: definer-unfiltered', () => {
  const { faulty, sound } = casesFor('definer-unfiltered', 'warning')

  faulty('a function that returns every row', {
    setup: sql(READ),
    probe: CALL,
    object: 'public.bodies',
    harm: 'a,b',
    fixed: 'a',
  })

  faulty('one that filters by its argument', {
    setup: plpgsql('return query select body from notes where org_id = wanted'),
    probe: CALL,
    object: 'public.bodies',
    harm: 'b',
    fixed: '',
  })

  faulty('one that filters only its first query', {
    setup: plpgsql(
      `return query select body from notes where org_id = ${ORG}; return query select body from notes where id = wanted`,
    ),
    probe: CALL,
    object: 'public.bodies',
    harm: 'a,b',
    fixed: 'a',
  })

  faulty('one that filters by current_user, which is its owner', {
    setup: sql(`select body from notes where current_user <> 'guest'`),
    probe: CALL,
    object: 'public.bodies',
    harm: 'a,b',
    fixed: 'a',
  })

  sound('one that filters by the context', {
    setup: sql(`select body from notes where org_id = ${ORG}`),
    probe: CALL,
  })

  sound('one that checks its caller first', {
    setup: plpgsql(
      `if wanted is distinct from ${ORG} then raise 'not yours'; end if; return query select body from notes where org_id = wanted`,
    ),
    probe: CALL,
    gives: 'error P0001',
  })

  sound('one whose owner obeys the policies', {
    setup: `${sql(READ)}; alter function bodies owner to :owner`,
    probe: CALL,
    also: ['owner-filtered'],
  })

  sound('one that the role cannot call', {
    setup: `${sql(READ)}; revoke execute on function bodies from public`,
    probe: CALL,
    gives: DENIED,
  })

  faulty('one that asks only that there be a context', {
    setup: plpgsql(
      `if ${ORG} is null then raise 'sign in'; end if; return query select body from notes where id > 0 and ${ORG} is not null`,
    ),
    probe: CALL,
    object: 'public.bodies',
    harm: 'a,b',
    fixed: 'a',
  })

  faulty('one that uses the context only in its output', {
    setup: sql(`select case when org_id = ${ORG} and id > 0 then 'mine' else body end from notes`),
    probe: CALL,
    object: 'public.bodies',
    harm: 'mine,b',
    fixed: 'mine',
  })

  sound("one that loops over the tenant's own rows", {
    setup: plpgsql(
      `for wanted in select id from notes where org_id = ${ORG} loop return query select body from notes where id = wanted; end loop`,
    ),
    probe: CALL,
  })

  sound('one that works only inside a test that the caller owns the row', {
    setup: plpgsql(
      `if exists (select from notes where id = 1 and org_id = ${ORG}) then return query select body from notes where id = 1; end if`,
    ),
    probe: CALL,
  })

  faulty('one that selects into several variables, of which one is an enum of another schema', {
    setup: `create schema kinds; create type kinds.mood as enum ('calm');
      create function pair() returns text security definer set search_path = public language plpgsql as $$
      declare a text; b kinds.mood; begin select body, null into a, b from notes order by id desc; return a; end $$;
      grant usage on schema kinds to :app`,
    probe: 'select pair()',
    object: 'public.pair',
    harm: 'b',
    fixed: 'a',
  })
})
