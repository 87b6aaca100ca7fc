import { casesFor, DENIED, READ } from '../scenario.js'

const BYPASSER = 'create role :other bypassrls; grant select on notes to :other'
const SWITCH = `set role :other; ${READ}`

describe('audit: role-bypasses-rls', () => {
  const { faulty, sound } = casesFor('role-bypasses-rls', 'error')

  faulty('a role with BYPASSRLS', {
    setup: 'alter role :app bypassrls',
    object: ':app',
    harm: 'a,b',
    fixed: 'a',
  })

  faulty('a superuser, once', { setup: 'alter role :app superuser', object: ':app', harm: 'a,b', fixed: 'a' })

  faulty('a role that can switch to one, through a group that it does not inherit', {
    setup: `${BYPASSER}; create role :group; alter role :app noinherit; grant :other to :group; grant :group to :app`,
    probe: SWITCH,
    object: ':app',
    path: ':app > can set role :group > can set role :other',
    harm: 'a,b',
    fixed: DENIED,
  })

  faulty('a role that can grant itself the switch', {
    since: 16,
    setup: `${BYPASSER}; grant :other to :app with admin true, set false, inherit false`,
    probe: `grant :other to :app with set true; ${SWITCH}`,
    object: ':app',
    path: ':app > can grant itself :other',
    harm: 'a,b',
    fixed: DENIED,
  })

  faulty('CREATEROLE, where it lets a role join any other', {
    until: 15,
    setup: `${BYPASSER}; alter role :app createrole`,
    probe: `grant :other to :app; ${SWITCH}`,
    object: ':app',
    severity: 'warning',
    harm: 'a,b',
    fixed: DENIED,
  })

  sound('CREATEROLE, where it does not', {
    since: 16,
    setup: `${BYPASSER}; alter role :app createrole`,
    probe: `grant :other to :app`,
    gives: DENIED,
  })

  sound('a bypassing role that it is no member of', { setup: BYPASSER, probe: SWITCH, gives: DENIED })

  sound('membership without SET, since BYPASSRLS is not inherited', {
    since: 16,
    setup: `${BYPASSER}; grant :other to :app with set false`,
  })
})
