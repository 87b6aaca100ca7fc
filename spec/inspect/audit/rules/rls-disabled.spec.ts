import { casesFor, DENIED } from '../scenario.js'

const OFF = 'alter table notes disable row level security'
const UNGRANTED = `${OFF}; revoke all on notes from :app`

describe('audit: rls-disabled', () => {
  const { faulty, sound } = casesFor('rls-disabled', 'error')

  faulty('policies on a table with RLS off', { setup: OFF, harm: 'a,b', fixed: 'a' })

  faulty('it through a column grant to PUBLIC', {
    setup: `${UNGRANTED}; grant select (id, body) on notes to public`,
    path: ':app > PUBLIC > select (id), select (body) on public.notes',
    harm: 'a,b',
    fixed: 'a',
  })

  faulty('it through pg_read_all_data', {
    setup: `${UNGRANTED}; grant pg_read_all_data to :app`,
    path: ':app > inherits pg_read_all_data > select on public.notes',
    harm: 'a,b',
    fixed: 'a',
  })

  faulty('it through a view alone', {
    setup: `${UNGRANTED}; create view v as select * from notes; alter view v owner to :owner; grant select on v to :app`,
    probe: 'select body from v order by id',
    harm: 'a,b',
    fixed: 'a',
  })

  sound('a table with no grant', { setup: UNGRANTED, gives: DENIED })

  sound('a table in a schema that the role cannot use', {
    setup: `${OFF}; create schema hidden; alter table notes set schema hidden`,
    probe: 'table hidden.notes',
    gives: DENIED,
  })
})
