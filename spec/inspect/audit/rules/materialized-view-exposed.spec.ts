import { casesFor, DENIED, ORG } from '../scenario.js'

const STORED = 'create materialized view m as table notes'

describe('audit: materialized-view-exposed', () => {
  const { faulty, sound } = casesFor('materialized-view-exposed', 'error')

  faulty('a granted materialized view', {
    setup: `${STORED}; grant select on m to :app`,
    probe: 'select body from m',
    object: 'public.m',
    harm: 'a,b',
    advised: DENIED,
  })

  faulty('one behind a plain view', {
    setup: `${STORED}; create view v as table m; grant select on v to :app`,
    probe: 'select body from v',
    object: 'public.v',
    harm: 'a,b',
    advised: DENIED,
  })

  faulty("one that was filled in a tenant's context", {
    setup: `set local app.org = '2'; create materialized view m as select * from notes where org_id = ${ORG}; grant select on m to :app`,
    probe: 'select body from m',
    object: 'public.m',
    harm: 'b',
    advised: DENIED,
  })

  faulty('one that a function fills', {
    setup: `create function bodies() returns setof text language sql as 'select body from public.notes'; create materialized view m as select public.bodies(); grant select on m to :app`,
    probe: 'table m',
    object: 'public.m',
    harm: 'a,b',
    advised: DENIED,
  })

  sound('one behind a barrier view that filters by the context', {
    setup: `${STORED}; create view v with (security_barrier) as select body from m where org_id = ${ORG}; grant select on v to :app`,
    probe: 'table v',
  })
})
