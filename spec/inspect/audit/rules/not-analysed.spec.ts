import { casesFor, ORG } from '../scenario.js'

const bodies = (query: string) => `
  create function bodies(name text) returns setof text security definer set search_path = public language plpgsql
    as $$ begin return query execute ${query}; end $$`
const CALL = "select bodies('notes')"

describe('audit: not-analysed', () => {
  const { faulty, sound } = casesFor('not-analysed', 'info')

  faulty('dynamic SQL in a security definer function', {
    setup: bodies("format('select body from %I', name)"),
    probe: CALL,
    object: 'public.bodies',
    harm: 'a,b',
  })

  sound('dynamic SQL that is a constant', {
    setup: bodies(`$q$ select body from notes where org_id = ${ORG} $q$`),
    probe: CALL,
  })

  sound('dynamic SQL that runs as its caller', {
    setup: `${bodies("'select body from ' || name")}; alter function bodies security invoker`,
    probe: CALL,
  })
})
