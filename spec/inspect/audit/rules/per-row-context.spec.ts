import { casesFor, ORG, READ } from '../scenario.js'

const SCAN = 'set local enable_indexscan = off; set local enable_bitmapscan = off;'

const counted = (type: string, condition: string) => `
  create function org() returns ${type} language plpgsql as $$ begin
    perform set_config('calls.made', current_setting('calls.made') || '.', true);
    return ${type === 'int' ? ORG : `array[${ORG}]`};
  end $$;
  alter policy tenant on notes using (${condition})`
const CALLS = `${SCAN} set local calls.made = ''; ${READ};
  select case current_setting('calls.made') when '.' then 'once' when '..' then 'each row' end`

describe('audit: per-row-context', () => {
  const { faulty, sound } = casesFor('per-row-context', 'warning')

  faulty('a bare function call', {
    setup: counted('int', 'org_id = org()'),
    probe: CALLS,
    harm: 'each row',
    fixed: 'once',
  })

  faulty('one that returns an array', {
    setup: counted('int[]', 'org_id = any (org())'),
    probe: CALLS,
    harm: 'each row',
    fixed: 'once',
  })

  faulty('a bare current_setting', {
    setup: "alter policy tenant on notes using (org_id = nullif(current_setting('app.org', true), '')::int)",
    probe: async (scenario) =>
      /Filter: [^,]*current_setting/.test(`${await scenario.as(1, `${SCAN} explain select * from notes`)}`),
    harm: true,
    fixed: false,
  })

  sound('a call in a sub-select', {
    setup: counted('int', 'org_id = (select org())'),
    probe: CALLS,
    gives: 'once',
  })
})
