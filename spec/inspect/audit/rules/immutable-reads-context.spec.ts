import { casesFor, ORG, READ } from '../scenario.js'

const org = (volatility: string, body: string) => `
  create function org() returns int ${volatility} ${body};
  alter policy tenant on notes using (org_id = (select org()))`

/** What tenant 2 gets from a statement that tenant 1 prepared. */
const nextTenant = (scenario) =>
  scenario.as(
    1,
    `deallocate all; prepare read as ${READ}; execute read; set local app.org = '2'; execute read`,
  )

describe('audit: immutable-reads-context', () => {
  const { faulty, sound } = casesFor('immutable-reads-context', 'error')

  faulty('an IMMUTABLE function in a policy', {
    setup: org('immutable', `language sql as $$ select ${ORG} $$`),
    probe: nextTenant,
    object: 'public.org',
    harm: 'a',
    fixed: 'b',
  })

  faulty('one that reads it through another', {
    setup: `create function inner_org() returns int stable language sql return ${ORG}; ${org('immutable', "language plpgsql as 'begin return inner_org(); end'")}`,
    probe: nextTenant,
    object: 'public.org',
    harm: 'a',
    fixed: 'b',
  })

  sound('a STABLE one', {
    setup: org('stable', `begin atomic select ${ORG}; end`),
    probe: nextTenant,
    gives: 'b',
  })

  sound('an IMMUTABLE one that only mentions a setting', {
    setup: `create function same(int) returns int immutable language sql as $$ select $1 /* current_setting('app.org') */ $$; alter policy tenant on notes using (org_id = same(${ORG}))`,
    probe: nextTenant,
    gives: 'b',
  })
})
