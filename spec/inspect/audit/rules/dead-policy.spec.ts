import { casesFor, ORG, USER } from '../scenario.js'

const BOUNDARY = `insert into notes values (3, null, 'shared'); alter policy tenant on notes using (true);
  create policy boundary on notes as restrictive using (org_id = ${ORG});`

describe('audit: dead-policy', () => {
  const { faulty, sound } = casesFor('dead-policy', 'warning')

  faulty('shared rows that the boundary holds back', {
    setup: `${BOUNDARY} create policy shared on notes for select using (org_id is null)`,
    harm: 'a',
  })

  faulty("another tenant's rows that the boundary holds back", {
    setup: `${BOUNDARY} create policy branch on notes for select using (org_id = 2)`,
    harm: 'a',
  })

  sound('a policy that opens rows inside the boundary', {
    setup: `${BOUNDARY} alter policy tenant on notes using (author = ${USER})`,
  })
})
