import { casesFor, READ } from '../scenario.js'

const UNFORCED = 'alter table notes no force row level security'

describe('audit: owner-not-forced', () => {
  const { faulty, sound } = casesFor('owner-not-forced', 'error')

  faulty('a role that owns the table', {
    setup: `${UNFORCED}; alter table notes owner to :app`,
    harm: 'a,b',
    fixed: 'a',
  })

  faulty('a role that inherits the owner', {
    setup: `${UNFORCED}; grant :owner to :app`,
    path: ':app > inherits :owner > owns public.notes',
    harm: 'a,b',
    fixed: 'a',
  })

  faulty('a role that has to switch to the owner first', {
    setup: `${UNFORCED}; alter role :app noinherit; grant :owner to :app`,
    probe: `set role :owner; ${READ}`,
    path: ':app > can set role :owner > owns public.notes',
    harm: 'a,b',
    fixed: 'a',
  })

  faulty("the database's owner, for a table of pg_database_owner", {
    setup: `${UNFORCED}; alter table notes owner to pg_database_owner; alter database :db owner to :app`,
    harm: 'a,b',
    fixed: 'a',
  })

  sound('the owner of a forced table', { setup: 'alter table notes owner to :app' })

  sound('an unforced table of another role', { setup: UNFORCED })

  sound('membership that is neither inherited nor switched to', {
    since: 16,
    setup: `${UNFORCED}; grant :owner to :app with inherit false, set false`,
  })
})
