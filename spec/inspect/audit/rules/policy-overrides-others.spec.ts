import { casesFor, ORG, USER } from '../scenario.js'

const READS = `drop policy tenant on notes; create policy reads on notes for select using (org_id = ${ORG});`

describe('audit: policy-overrides-others', () => {
  const { faulty, sound } = casesFor('policy-overrides-others', 'error')

  faulty('true beside a narrower policy', {
    setup: `${READS} create policy debug on notes for select using (true)`,
    harm: 'a,b',
    fixed: 'a',
  })

  faulty("true beside a tenant's policy for all commands", {
    setup: 'create policy debug on notes for select using (true)',
    harm: 'a,b',
    fixed: 'a',
  })

  faulty('"anyone signed in" beside a narrower policy', {
    setup: `${READS} create policy signed_in on notes for select using (${USER} is not null)`,
    also: ['or-defeats-index'],
    harm: 'a,b',
    fixed: 'a',
  })

  faulty('a soft-delete filter that is not restrictive', {
    setup:
      'alter table notes add deleted_at date; create policy live on notes for select using (deleted_at is null)',
    also: ['or-defeats-index'],
    harm: 'a,b',
    fixed: 'a',
  })

  faulty("a tenant's policy beside a stricter one", {
    setup: `update notes set author = 9; create policy authors on notes for delete using (org_id = ${ORG} and author = ${USER})`,
    probe: 'delete from notes',
    harm: 1,
  })

  faulty('true beside a narrower policy inside a boundary', {
    setup: `drop policy tenant on notes; update notes set author = 9; create policy boundary on notes as restrictive using (org_id = ${ORG});
  create policy inside on notes using (true); create policy authors on notes for select using (author = ${USER})`,
    harm: 'a',
  })

  sound("a public select beside the author's policy", {
    setup: `alter policy tenant on notes using (author = ${USER}); create policy anyone on notes for select using (true)`,
    gives: 'a,b',
  })

  sound("a select that is named public, on a tenant's table", {
    setup: 'create policy public_read on notes for select using (true)',
    gives: 'a,b',
  })

  sound('policies that each add rows', {
    setup: `create index on notes (author); create policy authors on notes for select using (author = ${USER})`,
  })

  sound('a soft-delete filter that is restrictive', {
    setup:
      'alter table notes add deleted_at date; create policy live on notes as restrictive using (deleted_at is null)',
  })

  for (const column of ['company_id', 'holder']) {
    faulty(`true beside a policy for all commands on ${column}, which holds the tenant`, {
      setup: `alter table notes rename org_id to ${column}; create policy debug on notes for select using (true)`,
      harm: 'a,b',
      fixed: 'a',
    })
  }

  faulty('a policy that asks only that the row have a tenant', {
    setup: 'create policy owned on notes for select using (org_id is not null)',
    also: ['or-defeats-index'],
    harm: 'a,b',
    fixed: 'a',
  })

  faulty('true beside the policy of an account, which may be one user, as a warning', {
    setup: `alter table notes rename author to account_id; alter policy tenant on notes using (account_id = ${USER});
      create policy reads on notes for select using (true)`,
    severity: 'warning',
    harm: 'a,b',
    fixed: 'a',
  })
})
