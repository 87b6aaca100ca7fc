import { casesFor, ORG, USER } from '../scenario.js'

const replies = (condition: string) => `
  create table replies (note int references notes, body text); insert into replies values (1, 'x'), (2, 'y');
  alter table replies enable row level security; grant select on replies to :app;
  create policy parent on replies using (${condition})`
const REPLIES = 'select body from replies'
const MEMBERS = `create table members (usr int, org_id int, role text); insert into members values (1, 1, 'admin');
  alter table members enable row level security; create policy own on members using (usr = ${USER});
  create index on members (usr); grant select on members to :app;`

describe('audit: subquery-ignores-row', () => {
  const { faulty, sound } = casesFor('subquery-ignores-row', 'error')

  faulty('a parent whose join was forgotten', {
    setup: replies('exists (select from notes)'),
    probe: REPLIES,
    object: 'public.replies',
    harm: 'x,y',
  })

  faulty("a parent that is only asked to be the caller's", {
    setup: replies(`exists (select from notes where org_id = ${ORG})`),
    probe: REPLIES,
    object: 'public.replies',
    harm: 'x,y',
  })

  faulty('a membership of any team', {
    setup: `${MEMBERS} alter policy tenant on notes using (exists (select from members where usr = ${USER}))`,
    harm: 'a,b',
  })

  faulty('a rank in any team, as a warning', {
    setup: `${MEMBERS} alter policy tenant on notes using (exists (select from members where usr = ${USER} and role = 'admin'))`,
    severity: 'warning',
    harm: 'a,b',
  })

  sound('a parent that is joined', {
    setup: replies('exists (select from notes where id = note)'),
    probe: REPLIES,
    gives: 'x',
  })

  sound('a list of staff, who serve all tenants', {
    setup: `create table staff (usr int primary key); insert into staff values (1); grant select on staff to :app;
      alter policy tenant on notes using (exists (select from staff where usr = ${USER}))`,
    gives: 'a,b',
  })
})
