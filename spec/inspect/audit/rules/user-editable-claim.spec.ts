import { casesFor, READ } from '../scenario.js'

const using = (claim: string) => `
  create function jwt() returns jsonb stable return nullif(current_setting('request.jwt.claims', true), '')::jsonb;
  alter policy tenant on notes using (org_id = (select (${claim})::int))`

/** Tenant 1's token, after its user has edited what users may edit. */
const CLAIM = `set local request.jwt.claims = '{"app_metadata": {"org": 1}, "user_metadata": {"org": 2}}'; ${READ}`

describe('audit: user-editable-claim', () => {
  const { faulty, sound } = casesFor('user-editable-claim', 'error')

  faulty('user_metadata', { setup: using("jwt() -> 'user_metadata' ->> 'org'"), probe: CLAIM, harm: 'b' })

  faulty('it by a path', { setup: using("jwt() #>> '{user_metadata,org}'"), probe: CLAIM, harm: 'b' })

  faulty('a request header', {
    setup: using("nullif(current_setting('request.headers', true), '')::json ->> 'x-org'"),
    probe: `set local request.headers = '{"x-org": 2}'; ${READ}`,
    harm: 'b',
  })

  sound('app_metadata', { setup: using("jwt() -> 'app_metadata' ->> 'org'"), probe: CLAIM })

  sound("a key of that name in the row's own JSON", {
    setup: `alter table notes add data jsonb; create policy plain on notes as restrictive using (data -> 'user_metadata' is null)`,
  })
})
