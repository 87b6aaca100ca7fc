import { casesFor, DENIED, isolate } from '../scenario.js'

const EVENTS = `
  create table events (org_id int, year int) partition by range (year);
  create table century partition of events for values from (2000) to (2100) partition by range (year);
  create table recent partition of century default;
  insert into events values (1, 2020), (2, 2020); ${isolate('events')}`
const RECENT = 'select org_id from recent'

describe('audit: partition-exposed', () => {
  const { faulty, sound } = casesFor('partition-exposed', 'error')

  faulty('a granted partition', {
    setup: `${EVENTS} grant select on recent to :app`,
    probe: RECENT,
    object: 'public.recent',
    harm: '1,2',
    fixed: DENIED,
  })

  faulty('a partition that the role owns', {
    setup: `${EVENTS} alter table recent owner to :app`,
    probe: RECENT,
    object: 'public.recent',
    harm: '1,2',
    fixed: '',
  })

  faulty('a partition with a looser policy of its own', {
    setup: `${EVENTS} grant select on recent to :app; alter table recent enable row level security; create policy anyone on recent for select using (true)`,
    probe: RECENT,
    object: 'public.recent',
    harm: '1,2',
    fixed: DENIED,
  })

  faulty('an inheritance child', {
    setup: `create table old () inherits (notes); insert into old values (3, 2, 'c'); grant select on old to :app`,
    probe: 'select body from old',
    object: 'public.old',
    harm: 'c',
    fixed: DENIED,
  })

  faulty('an open parent of a protected child', {
    setup: 'create table texts (body text); alter table notes inherit texts; grant select on texts to :app',
    probe: 'table texts',
    object: 'public.texts',
    harm: 'a,b',
    advised: '',
  })

  sound('partitions that are reached through the parent alone', {
    setup: EVENTS,
    probe: 'select org_id from events',
    gives: '1',
  })

  sound("a partition with the parent's policy", {
    setup: `${EVENTS} ${isolate('recent')}`,
    probe: RECENT,
    gives: '1',
  })

  sound('a granted partition that is closed', {
    setup: `${EVENTS} grant select on recent to :app; alter table recent enable row level security`,
    probe: RECENT,
    gives: '',
  })
})
