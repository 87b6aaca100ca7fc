import { casesFor, scans, USER } from '../scenario.js'

describe('audit: missing-index', () => {
  const { faulty, sound } = casesFor('missing-index', 'warning')

  faulty('a tenant column with no index', {
    setup: 'drop index notes_org_id_idx',
    probe: scans('notes'),
    harm: true,
    fixed: false,
  })

  faulty('one branch of an OR with no index', {
    setup: `create policy authors on notes for select using (author = ${USER})`,
    probe: scans('notes'),
    harm: true,
    fixed: false,
  })

  faulty('a varchar column', {
    setup: `alter table notes add region varchar(9); alter policy tenant on notes using (region = (select current_setting('app.org', true)))`,
    probe: scans('notes'),
    harm: true,
    fixed: false,
  })

  sound('a longer index that starts with the column', {
    setup: 'drop index notes_org_id_idx; create index on notes (org_id, body)',
    probe: scans('notes'),
    gives: false,
  })

  sound('a second column with no index, inside an indexed tenant', {
    setup: `create policy authors on notes as restrictive using (author = ${USER})`,
    probe: scans('notes'),
    gives: false,
  })
})
