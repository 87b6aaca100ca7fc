import { casesFor, DENIED } from '../scenario.js'

const orgs = (action: string) => `
  create table orgs (id int primary key, name text); insert into orgs values (1), (2); grant select on orgs to :app;
  alter table notes add foreign key (org_id) references orgs ${action}`
const left = (write: string) => `${write}; reset session authorization; select org_id from notes order by id`

describe('audit: cascade-into-protected', () => {
  const { faulty, sound } = casesFor('cascade-into-protected', 'error')

  faulty('a delete that cascades', {
    setup: `${orgs('on delete cascade')}; grant delete on orgs to :app`,
    probe: left('delete from orgs where id = 2'),
    object: 'public.orgs',
    harm: '1',
    fixed: 'error 23503',
  })

  faulty('an update of the key that cascades', {
    setup: `${orgs('on update cascade')}; grant update on orgs to :app`,
    probe: left('update orgs set id = 7 where id = 2'),
    object: 'public.orgs',
    harm: '1,7',
    fixed: 'error 23503',
  })

  faulty('a cascade through a table that the role cannot reach', {
    setup: `${orgs('on delete set null')}; create table plans (id int primary key); insert into plans values (1);
    alter table orgs add plan int default 1 references plans on delete cascade; grant delete on plans to :app`,
    probe: left('delete from plans'),
    object: 'public.plans',
    path: ':app > delete on public.plans > on delete cascade to public.orgs > on delete set null to public.notes',
    harm: ',',
    fixed: 'error 23503',
  })

  sound('a key with no action', {
    setup: `${orgs('')}; grant delete on orgs to :app`,
    probe: 'delete from orgs',
    gives: 'error 23503',
  })

  sound('a read-only table', { setup: orgs('on delete cascade'), probe: 'delete from orgs', gives: DENIED })

  sound('an update of other columns', {
    setup: `${orgs('on update cascade')}; grant update (name) on orgs to :app`,
    probe: 'update orgs set id = 7',
    gives: DENIED,
  })
})
