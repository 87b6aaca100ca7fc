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

const BARE = "nullif(current_setting('app.org', true), '')::int"
const USER = "nullif(current_setting('app.usr', true), '')::int"
const reading = (volatility: string, condition: string) => `
  create function org() returns int ${volatility} language plpgsql as $$ begin return ${BARE}; end $$;
  alter policy tenant on notes using (${condition})`
/** Whether the index looks up a value that the planner can see, and not the result of a sub-select. */
const KEY = async (scenario) =>
  /Index Cond: \(org_id = (org\(|\(NULLIF)/.test(
    `${await scenario.as(1, 'set local enable_seqscan = off; explain select * from notes')}`,
  )

describe('audit: per-row-context', () => {
  const { faulty, sound } = casesFor('per-row-context', 'warning')

  faulty('a bare call of a function with side effects', {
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

  for (const [title, condition] of Object.entries({
    'a bare current_setting that no column is compared with': `org_id = ${BARE} and ${USER} > 0`,
    'one in an OR that no index can answer': `org_id = ${BARE} and (author = ${USER} or ${ORG} = 0)`,
  })) {
    faulty(`${title}, and leaves the boundary in sight of the planner`, {
      setup: `alter policy tenant on notes using (${condition}) with check (org_id = ${BARE} and author = ${USER})`,
      probe: async (scenario) =>
        `${await scenario.as(1, `${SCAN} explain select * from notes`)}`.match(/'app\.\w+/g)?.sort(),
      harm: ["'app.org", "'app.usr"],
      fixed: ["'app.org"],
    })
  }

  faulty('a volatile function in a boundary, which it makes stable and leaves bare', {
    setup: reading('volatile', 'org_id = org()'),
    probe: KEY,
    harm: false,
    fixed: true,
  })

  faulty('a stable function beside the boundary, on a column with no index', {
    setup: reading('stable', `org_id = ${BARE} and author = org()`),
    probe: async (scenario) => `${await scenario.as(1, 'explain select * from notes')}`.includes('org()'),
    harm: true,
    fixed: false,
  })

  sound('a stable function as an index key', {
    setup: reading('stable', 'org_id = org()'),
    probe: KEY,
    gives: true,
  })

  sound('a bare current_setting as an index key', {
    setup: `alter policy tenant on notes using (org_id = ${BARE})`,
    probe: KEY,
    gives: true,
  })

  sound('a call in a sub-select', {
    setup: counted('int', 'org_id = (select org())'),
    probe: CALLS,
    gives: 'once',
  })
})
