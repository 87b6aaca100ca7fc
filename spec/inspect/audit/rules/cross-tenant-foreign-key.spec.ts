import { expect } from 'chai'
import { casesFor, DENIED, inScenario, isolate } from '../scenario.js'

const replies = (key: string) => `create table replies (org_id int, note int, ${key}); ${isolate('replies')}`

/** Tenant 1 replies to its own note, then to tenant 2's. */
const reply = async (scenario) => [
  await scenario.as(1, 'insert into replies values (1, 1)'),
  await scenario.as(1, 'insert into replies values (1, 2)'),
]

describe('audit: cross-tenant-foreign-key', () => {
  const { faulty, sound } = casesFor('cross-tenant-foreign-key', 'warning')

  faulty('a key without the tenant', {
    setup: replies('foreign key (note) references notes on delete cascade'),
    probe: reply,
    object: 'public.replies',
    harm: [1, 1],
    fixed: [1, 'error 23503'],
  })

  faulty('one that sets null, and keeps the tenant when it does', {
    since: 15,
    setup: replies('foreign key (note) references notes on delete set null'),
    probe: async (scenario) => [
      ...(await reply(scenario)),
      await scenario.as(
        1,
        'insert into replies values (1, 1); delete from notes; select org_id from replies',
      ),
    ],
    object: 'public.replies',
    harm: [1, 1, '1'],
    fixed: [1, 'error 23503', '1'],
  })

  sound('a key with the tenant', {
    setup: `alter table notes add unique (org_id, id); ${replies('foreign key (org_id, note) references notes (org_id, id)')}`,
    probe: reply,
    gives: [1, 'error 23503'],
  })

  sound('a policy that checks the target', {
    setup: `${replies('foreign key (note) references notes')} create policy target on replies as restrictive with check (exists (select from notes where id = note))`,
    probe: reply,
    gives: [1, DENIED],
  })

  sound('a key to a shared table', {
    setup: `create table kinds (id int primary key); insert into kinds values (1), (2); ${replies('foreign key (note) references kinds')}`,
    probe: reply,
    gives: [1, 1],
  })

  it('prints fixes that run one after the other, and share one index', () =>
    inScenario(
      replies('quoted int references notes, foreign key (note) references notes'),
      async ({ audit, exactly, run }) => {
        const [{ objects }] = (await audit()).findings
        expect(objects).to.have.length(2)
        for (const { fix } of objects!) await exactly(fix)
        expect(
          (await run("select from pg_indexes where tablename = 'notes' and indexdef like '%(org_id, id)'"))
            .rowCount,
        ).to.equal(1)
      },
    ))
})
