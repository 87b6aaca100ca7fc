import { casesFor, READ } from '../scenario.js'

const using = (tenant: string) => `alter policy tenant on notes using (org_id = ${tenant})`

/** A tenant's statement, then one with no context on the same connection. */
const reused = async (scenario) => [await scenario.as(1, READ), await scenario.as(null, READ)]

describe('audit: empty-setting-cast', () => {
  const { faulty, sound } = casesFor('empty-setting-cast', 'warning')

  faulty('a bare cast', {
    setup: using("(select current_setting('app.org', true)::int)"),
    probe: reused,
    harm: ['a', 'error 22P02'],
    fixed: ['a', ''],
  })

  faulty('one after text that is not ASCII', {
    setup: `alter policy tenant on notes using (body <> 'é😀' and org_id = (select current_setting('app.org'))::int) with check (org_id = current_setting('app.org')::int)`,
    probe: reused,
    harm: ['a', 'error 22P02'],
    fixed: ['a', ''],
  })

  faulty('one in a function', {
    setup: `create function org() returns int stable return current_setting('app.org', true)::int; ${using('(select org())')}`,
    probe: reused,
    harm: ['a', 'error 22P02'],
  })

  sound('a cast that a CASE guards', {
    setup: using(
      "(select case when current_setting('app.org', true) <> '' then current_setting('app.org', true)::int end)",
    ),
    probe: reused,
    gives: ['a', ''],
  })

  sound('a function that catches the error', {
    setup: `create function org() returns int stable language plpgsql as $$ begin return current_setting('app.org')::int; exception when others then return null; end $$; ${using('(select org())')}`,
    probe: reused,
    gives: ['a', ''],
  })
})
