import { casesFor, ORG, READ, USER } from '../scenario.js'

const using = (condition: string) => `alter policy tenant on notes using (${condition})`
const anonymous = { fresh: true, probe: (scenario) => scenario.as(null, READ) }
const sees = (whenMissing: string) => `
  create function sees(tenant int) returns bool stable language plpgsql as $$
  declare org int;
  begin
    org := nullif(current_setting('app.org', true), '');
    if org is null then ${whenMissing}; end if;
    return tenant = org;
  end $$`

describe('audit: open-without-context', () => {
  const { faulty, sound } = casesFor('open-without-context', 'error')

  faulty('`is null or`', {
    setup: using(`${ORG} is null or org_id = ${ORG}`),
    ...anonymous,
    also: ['or-defeats-index'],
    harm: 'a,b',
  })

  faulty('a coalesce to the column', {
    setup: using(`org_id = coalesce(${ORG}, org_id)`),
    ...anonymous,
    harm: 'a,b',
  })

  faulty('a coalesce to true', {
    setup: using(`coalesce(org_id = ${ORG}, true) and body <> ''`),
    ...anonymous,
    harm: 'a,b',
  })

  faulty('a coalesce to a tenant', {
    setup: using(`org_id = coalesce(${ORG}, 2)`),
    ...anonymous,
    harm: 'b',
  })

  faulty('a CASE', {
    setup: using(`case when ${ORG} is null then true else org_id = ${ORG} end`),
    ...anonymous,
    harm: 'a,b',
  })

  faulty("a test for '' alone", {
    setup: using(`(select current_setting('app.org', true)) = '' or org_id = ${ORG}`),
    probe: (scenario) => scenario.as('', READ),
    also: ['or-defeats-index'],
    harm: 'a,b',
  })

  faulty('a policy of its own for a missing context', {
    setup: `create policy jobs on notes for select using (${ORG} is null)`,
    ...anonymous,
    also: ['or-defeats-index'],
    harm: 'a,b',
  })

  faulty('an early return in a PL/pgSQL function', {
    setup: `${sees('return true')}; ${using('sees(org_id)')}`,
    ...anonymous,
    harm: 'a,b',
  })

  faulty('a membership lookup that matches everyone', {
    setup: `create table members (org int, usr int); insert into members values (1, 1), (2, 2); grant select on members to :app;
  ${using(`org_id in (select org from members where ${USER} is null or usr = ${USER})`)}`,
    ...anonymous,
    harm: 'a,b',
  })

  sound('a function that raises instead', {
    setup: `${sees("raise 'no tenant'")}; ${using('sees(org_id)')}`,
    ...anonymous,
    gives: 'error P0001',
  })

  sound('a coalesce to nobody', {
    setup: using(`org_id = coalesce(${ORG}, -1)`),
    ...anonymous,
    gives: '',
  })

  sound('rows that belong to no tenant', {
    setup: `drop policy tenant on notes; insert into notes values (3, null, 'c'); create policy reads on notes for select using (org_id is null or org_id = ${ORG})`,
    ...anonymous,
    gives: 'c',
  })

  sound('an optional filter inside a boundary', {
    setup: `create policy authors on notes as restrictive using (${USER} is null or author = ${USER})`,
    ...anonymous,
    gives: '',
  })

  sound('chosen rows for anonymous callers', {
    setup: `create index on notes (body); create policy guests on notes for select using (${ORG} is null and body = 'a')`,
    ...anonymous,
  })

  const caught = (handler: string) => `
    create function org() returns int stable language plpgsql as $$
    begin return current_setting('app.org')::int; exception when others then return ${handler}; end $$;`

  faulty('a function that catches the missing setting', {
    setup: `${caught('null')} ${using('(select org()) is null or org_id = (select org())')}`,
    ...anonymous,
    also: ['or-defeats-index'],
    harm: 'a,b',
  })

  faulty('a handler that falls back on a tenant', {
    setup: `${caught('2')} ${using('org_id = (select org())')}`,
    ...anonymous,
    harm: 'b',
  })

  sound('a handler that falls back on nobody', {
    setup: `${caught('null')} ${using('org_id = (select org())')}`,
    ...anonymous,
    gives: '',
  })

  for (const name of ["'app.' || key", "format('app.%s', key)"]) {
    faulty(`a setting that is named by ${name}`, {
      setup: `create function ctx(key text) returns int stable language sql as $$ select nullif(current_setting(${name}, true), '')::int $$;
        ${using("org_id = coalesce((select ctx('org')), org_id)")}`,
      ...anonymous,
      harm: 'a,b',
    })
  }

  faulty("a function that another finds by the session's search_path", {
    setup: `create schema lib; grant usage on schema lib to :app; set local search_path = public, lib;
      create function lib.org() returns int stable language sql as $$ select ${ORG} $$;
      create function sees(tenant int) returns bool stable language sql as 'select org() is null or tenant = org()';
      ${using('sees(org_id)')}`,
    ...anonymous,
    also: ['or-defeats-index'],
    harm: 'a,b',
  })

  const TEXT = "(select current_setting('app.org', true))"
  for (const empty of [
    `${TEXT} in ('', 'all')`,
    `trim(${TEXT}) = ''`,
    `length(${TEXT}) = 0`,
    `cardinality(string_to_array(${TEXT}, ',')) = 0`,
  ]) {
    faulty(`the test ${empty.replace(TEXT, 'context')}`, {
      setup: using(`${empty} or org_id = ${ORG}`),
      probe: (scenario) => scenario.as('', READ),
      also: ['or-defeats-index'],
      harm: 'a,b',
    })
  }

  for (const handler of ['org := null', 'null']) {
    faulty(`a handler that goes on after \`${handler}\``, {
      setup: `create function org() returns int stable language plpgsql as $$ declare org int; begin
          begin org := current_setting('app.org'); exception when others then ${handler}; end;
          return org;
        end $$; ${using('org_id = coalesce((select org()), org_id)')}`,
      ...anonymous,
      harm: 'a,b',
    })
  }
})
