import { casesFor, DENIED } from '../scenario.js'

const later = (scenario) =>
  scenario.as(
    1,
    `set local session authorization :owner; create table later as select 'secret';
  set local session authorization :app; table later`,
  )

describe('audit: default-privileges', () => {
  const { faulty, sound } = casesFor('default-privileges', 'warning')

  faulty('defaults in a schema', {
    setup: 'alter default privileges for role :owner in schema public grant select on tables to :app',
    probe: later,
    object: 'public',
    harm: 'secret',
    fixed: DENIED,
  })

  faulty('defaults for PUBLIC everywhere', {
    setup: 'alter default privileges for role :owner grant all on tables to public',
    probe: later,
    object: ':db',
    harm: 'secret',
    fixed: DENIED,
  })

  sound('defaults for another role, and on sequences', {
    setup: `alter default privileges for role :owner grant select on tables to :auditor; alter default privileges for role :owner grant all on sequences to :app`,
    probe: later,
    gives: DENIED,
  })
})
