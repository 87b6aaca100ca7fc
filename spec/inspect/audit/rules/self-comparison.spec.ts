import { casesFor, isolate, USER } from '../scenario.js'

const MEMBERS = `create table members (org_id int, usr int); insert into members values (1, 1), (2, 2);
  ${isolate('members')} revoke insert, update on members from :app;`
const lookup = (column: string) => `${MEMBERS}
  alter policy tenant on notes using (exists (select from members m where m.org_id = ${column} and usr = ${USER}))`

describe('audit: self-comparison', () => {
  const { faulty, sound } = casesFor('self-comparison', 'error')

  faulty('a column compared with itself', {
    setup: 'alter policy tenant on notes using (org_id = org_id)',
    harm: 'a,b',
  })

  faulty('a bare name that binds to the inner table', { setup: lookup('org_id'), harm: 'a,b' })

  faulty('a parameter that a column hides', {
    setup: `${MEMBERS} create function belongs(org_id int) returns bool stable language sql as $$ select exists (select from members m where m.org_id = org_id and usr = ${USER}) $$;
  alter policy tenant on notes using (belongs(org_id))`,
    harm: 'a,b',
  })

  sound('a qualified name', { setup: lookup('notes.org_id') })

  sound('one column of two copies of a table', {
    setup: `${MEMBERS} alter policy tenant on notes using (org_id in (select a.org_id from members a join members b on a.org_id = b.org_id where b.usr = ${USER}))`,
  })

  faulty('`is not distinct from` itself', {
    setup:
      'drop policy tenant on notes; create policy reads on notes for select using (org_id is not distinct from org_id)',
    harm: 'a,b',
  })
})
