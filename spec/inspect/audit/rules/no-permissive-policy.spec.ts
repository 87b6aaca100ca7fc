import { casesFor, DENIED, ORG } from '../scenario.js'

describe('audit: no-permissive-policy', () => {
  const { faulty, sound } = casesFor('no-permissive-policy', 'warning')

  faulty('a table with no policy', { setup: 'drop policy tenant on notes', harm: '', fixed: DENIED })

  faulty('a restrictive policy alone', {
    setup: `drop policy tenant on notes; create policy boundary on notes as restrictive using (org_id = ${ORG})`,
    harm: '',
    fixed: DENIED,
  })

  faulty('policies for other roles only', {
    setup: 'alter policy tenant on notes to :owner',
    harm: '',
    fixed: DENIED,
  })

  sound('a policy for a group of the role', {
    setup: 'create role :group; grant :group to :app; alter policy tenant on notes to :group',
  })

  sound('a table that is closed in so many words', {
    setup: 'alter policy tenant on notes using (false)',
    gives: '',
  })
})
