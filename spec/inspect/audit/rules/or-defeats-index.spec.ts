import { casesFor, ORG, scans, USER } from '../scenario.js'

const SHARED = 'alter table notes add shared bool; create policy shared on notes for select using (shared)'

describe('audit: or-defeats-index', () => {
  const { faulty, sound } = casesFor('or-defeats-index', 'warning')

  faulty("an administrator's flag", {
    setup: `alter policy tenant on notes using (org_id = ${ORG} or ${USER} = 99)`,
    probe: scans('notes'),
    harm: true,
  })

  faulty('a second permissive policy on a column with no index', {
    setup: SHARED,
    probe: scans('notes'),
    harm: true,
  })

  sound('an OR of indexed columns', {
    setup: `${SHARED}; create index on notes (shared)`,
    probe: scans('notes'),
    gives: false,
  })

  sound('an OR inside a boundary', {
    setup: `${SHARED}; create policy boundary on notes as restrictive using (org_id = ${ORG})`,
    probe: scans('notes'),
    gives: false,
    also: ['dead-policy'],
  })
})
