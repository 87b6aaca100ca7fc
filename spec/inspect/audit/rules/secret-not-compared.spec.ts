import { casesFor } from '../scenario.js'

const share = (condition: string) => `
  alter table notes add share_token text unique; update notes set share_token = 'secret' where id = 2;
  create policy shared on notes for select using (${condition})`

describe('audit: secret-not-compared', () => {
  const { faulty, sound } = casesFor('secret-not-compared', 'warning')

  faulty('a policy that asks only that a row have a token', {
    setup: share('share_token is not null'),
    also: ['or-defeats-index'],
    harm: 'a,b',
  })

  sound('a token that the caller has to present', {
    setup: share(`share_token = (select current_setting('app.token', true))`),
  })
})
