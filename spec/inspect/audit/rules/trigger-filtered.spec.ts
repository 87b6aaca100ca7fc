import { casesFor } from '../scenario.js'

const check = (condition: string, options = '') => `
  create function validate() returns trigger ${options} set search_path = public language plpgsql as $$
    begin if ${condition} then raise 'refused'; end if; return new; end $$;
  create trigger validate before insert on notes for each row execute function validate()`
const TAKEN = 'exists (select from notes where body = new.body)'
const REPEAT = "insert into notes values (3, 1, 'b')"
const RAISED = 'error P0001'

describe('audit: trigger-filtered', () => {
  const { faulty, sound } = casesFor('trigger-filtered', 'warning')

  faulty('a test for duplicates that sees only the rows of the writer', {
    setup: check(TAKEN),
    probe: REPEAT,
    harm: 1,
  })

  faulty('a limit on the number of all rows', {
    setup: check('(select count(*) from notes) >= 2'),
    probe: REPEAT,
    harm: 1,
  })

  sound('the same test by an owner who sees every row', {
    setup: check(TAKEN, 'security definer'),
    probe: REPEAT,
    gives: RAISED,
  })

  sound("a test within the writer's tenant", {
    setup: check('exists (select from notes where body = new.body and org_id = new.org_id)'),
    probe: "insert into notes values (3, 1, 'a')",
    gives: RAISED,
  })

  sound('a test that refuses the write when it finds no row', {
    setup: check(`not ${TAKEN}`),
    probe: REPEAT,
    gives: RAISED,
  })
})
