import { casesFor, ORG } from '../scenario.js'

const total = (where = '') => `
  create function total() returns bigint security definer set search_path = public language sql
    as $$ select count(*) from notes ${where} $$;
  alter function total owner to :owner;`
const STORED = `create materialized view totals as select count(*) from notes; alter materialized view totals owner to :owner;`
const refreshed = async ({ run }) => `${(await run('refresh materialized view totals; table totals')).rows}`

describe('audit: owner-filtered', () => {
  const { faulty, sound } = casesFor('owner-filtered', 'warning')

  faulty('a function that counts all rows as the owner of a forced table', {
    setup: total(),
    probe: 'select total()',
    object: 'public.total',
    harm: '1',
  })

  faulty('a materialized view that such an owner refreshes', {
    setup: STORED,
    probe: refreshed,
    object: 'public.totals',
    harm: '0',
  })

  sound("a function that asks only for its caller's rows", {
    setup: total(`where org_id = ${ORG}`),
    probe: 'select total()',
    gives: '1',
  })

  sound('a materialized view of a table that is not forced', {
    setup: `${STORED} alter table notes no force row level security`,
    probe: refreshed,
    gives: '2',
  })
})
