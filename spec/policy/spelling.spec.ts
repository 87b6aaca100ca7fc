import { expect } from 'chai'
import { sql } from 'kysely'
import { createRls } from '../../lib/index.js'
import { audit, check } from '../../lib/inspect/index.js'
import { registryOf } from '../../lib/policy/registry.js'
import { sameButForSpelling } from '../../lib/policy/spellings.js'
import { migrateTo } from '../support/migrate.js'
import { scratchDatabase } from '../support/scratch-database.js'

const FIELDS = {
  n: 'integer',
  m: 'bigint',
  s: 'text',
  at: 'timestamptz',
  ns: 'integer[]',
  j: 'jsonb',
} as const
const VALUES = { n: '1', m: '2', s: 'a', at: '2030-01-01Z', ns: '{1,3}', j: '{"n":1}' }

/** Each clause, and the fields that the planner is to see in it. */
const CASES: [title: string, using: (eb, ctx) => unknown, shown: string][] = [
  ['an equality', (eb, c) => eb('a', '=', c.n), 'n'],
  ['one in raw SQL, the other way round', (_, c) => sql`${c.n} = /* own */ A`, 'n'],
  ['a varchar column', (eb, c) => eb('word', '=', c.s), 's'],
  [
    'a field with a cast',
    (eb, c) => eb.and([sql`a = ${c.m}::int`, eb('b', '=', eb.cast(c.n, 'bigint'))]),
    'm n',
  ],
  ['a range', (eb, c) => eb('day', '<=', c.at), 'at'],
  ['between', (eb, c) => eb.and([eb.between('a', c.n, c.m), eb('word', '=', c.s)]), 'n m s'],
  ['an `in` list', (eb, c) => eb('a', 'in', [c.n, c.m, 17]), 'n m'],
  ['an OR of comparisons', (eb, c) => eb.or([eb('a', '=', c.n), eb('b', '=', c.m)]), 'n m'],
  ['an OR with a flag and a null', (_, c) => sql`flag or b is null or a = ${c.n}`, 'n'],
  ['an array by itself', (eb, c) => eb('a', '=', eb.fn.any(c.ns)), 'ns'],
  ['an overlap', (eb, c) => eb('list', '&&', c.ns), 'ns'],
  ['a list that holds the field', (_, c) => sql`list @> array[${c.n}]`, 'n'],
  ['a subquery', (_, c) => sql`a in (select a from other where other.b = ${c.m} order by 1)`, 'm'],
  [
    'a join',
    (_, c) =>
      sql`not exists (select from other o join other p on p.a = ${c.n} where o.b = ${c.m} and o.a = docs.a)`,
    'n m',
  ],
  ['a comparison beside a test of the context', (_, c) => sql`a = ${c.n} and ${c.s} = 'a'`, 'n'],
  ['an array in an OR', (eb, c) => eb.or([eb('a', '=', eb.fn.any(c.ns)), eb('b', '=', c.m)]), 'm'],
  ['an OR with a test of the context', (_, c) => sql`a = ${c.n} or ${c.s} = 'admin'`, ''],
  [
    'an OR with a subquery',
    (_, c) => sql`a = ${c.n} or exists (select from other where other.a = docs.b)`,
    '',
  ],
  ['a negation', (eb, c) => eb.not(eb('a', '=', c.n)), ''],
  ['an inequality', (eb, c) => eb('a', '<>', c.n), ''],
  ['a case', (_, c) => sql`case when flag and a = ${c.n} and flag then true else b = ${c.m} end`, ''],
  ['arithmetic', (_, c) => sql`a + 1 = ${c.m} and a = ${c.n} * b`, ''],
  ["a function's argument", (_, c) => sql`starts_with(word, ${c.s})`, ''],
  ['a search in a column', (_, c) => sql`${c.n} = any(list)`, ''],
  ['a part of JSON', (_, c) => sql`a = (${c.j} ->> 'n')::int`, ''],
  ['the role', (_, c) => sql`current_user > ${c.s}`, ''],
  ['a field as the subquery of `in` and `any`', (_, c) => sql`a in ${c.n} and a = any(${c.n})`, ''],
  [
    "a sub-select of the user's own",
    (_, c) => sql`a = (select ${c.n}) and a = any((select ${c.ns})::integer[])`,
    '',
  ],
]

const shownIn = (clause) =>
  [...clause.matchAll(/(?<!\(select )nullif\(current_setting\('rls\.(\w+)'/g)]
    .map((match) => match[1])
    .join(' ')
const policiesOf = (rls, state = 'state') =>
  registryOf(rls)
    .compiled()
    [state].tables.find(({ name }) => name === 'docs').policies

describe('how a policy reads a context field', () => {
  let scratch, db
  const registry = (options = {}) =>
    createRls<any>({ role: scratch.role('app'), ...options }).withContext(FIELDS)

  before(async () => {
    scratch = await scratchDatabase()
    db = scratch.kysely()
    await scratch.query(`
      create table docs as select a, b::bigint, flag, chr(96 + a)::varchar(9) as word, array[a + b] as list,
        timestamptz '2029-12-31Z' + a * interval '20 hours' as day
      from generate_series(0, 4) a, generate_series(1, 3) b, lateral (select a + b = 2 as flag) f;
      create table other as select 1 as a, 2::bigint as b`)
  })
  after(() => scratch.drop())

  for (const [title, using, shown] of CASES) {
    it(`${shown ? `shows the planner ${shown}` : 'reads it once'} in ${title}`, async () => {
      const rls = registry()
      rls.table('docs').permissive('p', { for: 'select', using: using as any })
      rls.table('other').unprotected()
      const [[{ using: current }], [{ using: earlier }]] = [policiesOf(rls), policiesOf(rls, 'earlierState')]
      expect([shownIn(current), shownIn(earlier)]).to.deep.equal([shown, ''])
      expect(sameButForSpelling(current, earlier)).to.equal(true)

      for (const set of [true, false]) {
        const settings = Object.entries(VALUES).map(
          ([name, value]) => `set rls.${name} = '${set ? value : ''}';`,
        )
        const [counts] = await scratch.query(`${settings.join('')}
          select count(*) filter (where (${current}) is distinct from (${earlier}))::int as differ,
            count(*) filter (where ${current})::int as pass from docs`)
        expect(counts.differ).to.equal(0)
        if (set) expect(counts.pass).to.be.above(0)
      }

      await migrateTo(scratch, rls)
      expect(await check({ db, rls })).to.deep.equal([])
      const result = await audit({ db, rls })
      expect(result.findings.filter(({ rule }) => rule === 'per-row-context')).to.deep.equal([])
    })
  }

  it('shows a boundary in both clauses', () => {
    const rls = registry()
    rls.table('docs').isolateBy('a', 'n')
    const { using, withCheck } = policiesOf(rls).find(({ name }) => name === 'rls_isolate_a')
    expect([using, withCheck]).to.deep.equal(
      Array(2).fill(`"a" = nullif(current_setting('rls.n', true), '')::integer`),
    )
  })

  it('reads an array once where another policy may find the rows', () => {
    const rls = registry()
    rls.table('docs').isolateBy('a', 'n', { allow: 'none' })
    rls.table('docs').permissive('p', { using: (eb, ctx) => eb('b', '=', eb.fn.any(ctx.ns)) })
    expect(policiesOf(rls).map(({ using }) => shownIn(using))).to.deep.equal(['', 'n'])
  })

  it("reads it once under bypass: 'setting', but for subqueries", () => {
    const rls = registry({ bypass: 'setting' })
    rls.table('docs').isolateBy('a', 'n', { allow: 'none' })
    rls.table('docs').permissive('p', {
      using: (_, ctx) => sql`a = ${ctx.n} and b in (select b from other where other.b = ${ctx.m})`,
    })
    expect(policiesOf(rls).map(({ using }) => shownIn(using))).to.deep.equal(['m', '', ''])
  })

  it("leaves a field's SQL alone inside a string, and tells such strings apart", () => {
    const field = "(select nullif(current_setting('rls.n', true), '')::integer)"
    const rls = registry()
    rls.table('docs').permissive('p', { using: sql.raw(`word = $$ and a = ${field} and $$`) })
    const [{ using }] = policiesOf(rls)
    expect(using).to.include(field)
    expect(sameButForSpelling(using, using.replace(field, field.slice(8, -1)))).to.equal(false)
  })

  it('takes any depth of parentheses', () => {
    const rls = registry()
    const [open, close] = ['(', ')'].map((bracket) => sql.raw(bracket.repeat(20_000)))
    rls
      .table('docs')
      .permissive('p', { using: (_, ctx) => sql`b = ${ctx.m} and ${open}a = ${ctx.n}${close}` })
    expect(shownIn(policiesOf(rls)[0].using)).to.equal('m')
  })
})

describe('isolateBy with readOnce', () => {
  it("keeps the first release's spelling of that boundary alone", () => {
    const rls = createRls<any>().withContext({ n: 'integer' })
    rls.table('once').isolateBy('a', 'n', { readOnce: true }).isolateBy('b', 'n')
    rls.table('other').isolateBy('a', 'n')
    const { state, earlierState } = registryOf(rls).compiled()
    const boundaries = ({ tables }) =>
      tables.flatMap(({ policies }) => policies.filter(({ kind }) => kind === 'restrictive'))
    expect(boundaries(state).map(({ using }) => using.includes('(select '))).to.deep.equal([
      true,
      false,
      false,
    ])
    expect(boundaries(state)[0]).to.deep.equal(boundaries(earlierState)[0])
  })
})
