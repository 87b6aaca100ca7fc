import { casesFor } from '../scenario.js'

const motto = (body: string) => `
  create table mottos as select 'real' as text;
  create function motto() returns text security definer language sql ${body}`
const SHADOW = "create temp table mottos as select 'forged' as text; select motto()"

describe('audit: definer-search-path', () => {
  const { faulty, sound } = casesFor('definer-search-path', 'warning')

  faulty("a function that takes its caller's path", {
    setup: motto("as 'select text from mottos'"),
    probe: SHADOW,
    object: 'public.motto',
    harm: 'forged',
    fixed: 'real',
  })

  sound('a fixed path', {
    setup: motto("set search_path = '' as 'select text from public.mottos'"),
    probe: SHADOW,
    gives: 'real',
  })

  sound('a body whose names are already resolved', {
    setup: motto('return (select text from mottos)'),
    probe: SHADOW,
    gives: 'real',
  })
})
