import { casesFor, DENIED } from '../scenario.js'

const TRUNCATE = `truncate notes; reset session authorization; select coalesce(max(body), 'emptied') from notes`

describe('audit: truncate-granted', () => {
  const { faulty, sound } = casesFor('truncate-granted', 'error')

  faulty('`grant all`', {
    setup: 'grant all on notes to :app',
    probe: TRUNCATE,
    harm: 'emptied',
    fixed: DENIED,
  })

  faulty('a grant that comes by two roles', {
    setup: 'create role :group; grant :group to :app; grant truncate on notes to :group, public',
    probe: TRUNCATE,
    harm: 'emptied',
    fixed: DENIED,
  })

  faulty('a grant on a child table alone', {
    setup: 'create table old () inherits (notes); grant truncate on old to :app',
    probe: "truncate old; select 'emptied'",
    object: 'public.old',
    harm: 'emptied',
    fixed: DENIED,
  })

  sound('the four commands', {
    setup: 'grant select, insert, update, delete on notes to public',
    probe: TRUNCATE,
    gives: DENIED,
  })
})
