import { expect } from 'chai'
import { compareExpressions } from '../../lib/catalog/compare-expressions.js'
import { readCatalog } from '../../lib/catalog/read-catalog.js'
import { type ScratchDatabase, scratchDatabase } from '../support/scratch-database.js'

const SAME = [
  "title in ('a', 'b')",
  'n between 1 and 5 and a',
  'a and (b and c) and n between symmetric 5 and 1',
  "n not between 1 and 5 or (title not in ('x', 'y') or a)",
  "'t'",
  'null',
  "public.docs.n = (select nullif(current_setting('rls.n', true), '')::integer)",
  "n = any((select nullif(current_setting('rls.ns', true), '')::integer[])::integer[])",
  "exists (select 1 from members m where m.id = docs.n and m.kind in ('a', 'b'))",
  "exists (select 'x', 1 + 1 from members)",
  'n in (select id from members union select 3)',
  'exists (with mine as (select id from members) select from mine join members using (id))',
  "case when a then title like 'x%' else title similar to 'y|z' end",
  "title = E'line\\r\\nbreak \\\\ , as \" from ' -- a comment\n",
  "at > '2020-01-02 03:04:05+02' and at < now() - interval '1 day 2 hours'",
  "extract(year from at) = 2020 and (at at time zone 'UTC')::date > '2020-01-02'",
  'n is distinct from -1 and n::float8 < 0.1234567890123456789::float8',
  "(n, title) = (1, 'x') and array[n, 2] && '{1}'",
  'title::text = current_user and docs is not null and tableoid <> 0',
  'title collate "C" > \'a\'',
]

const DIFFERENT = [
  ['(a or b) and c', 'a or (b and c)'],
  ["title = 'Admin'", "title = 'admin'"],
  ["title = 'a b'", "title = 'a  b'"],
  ['"N" = 1', 'n = 1'],
  ['n = 12', 'n = 1.2'],
  ['a', 'a is true'],
  ['not (a and b)', 'not a and b'],
  ['exists (select from members where id = docs.n)', 'exists (select from members where id = members.n)'],
  ['exists (select count(*) from members)', 'exists (select id from members)'],
  ['exists (select id from members except select 1)', 'exists (select n from members except select 1)'],
  ['n in (select id from members)', 'n in (select n from members)'],
  ['exists (select from members)', 'exists (select from other.members)'],
]

describe('compareExpressions', () => {
  let scratch: ScratchDatabase
  let db
  const pair = (left, right, name = 'docs') =>
    ({ table: { schema: 'public', name }, use: 'condition', left, right }) as const
  const compare = async (pairs) => {
    const verdicts = await compareExpressions(db, pairs)
    return pairs.map((asked) => verdicts.get(asked))
  }
  const stored = async (expression, name = 'docs') => {
    await scratch.query(
      `drop policy if exists p on "${name}"; create policy p on "${name}" using (${expression})`,
    )
    const { relations } = await readCatalog(db, ['policies'], { qualified: false })
    return relations.find((table) => table.name === name)!.policies[0].using
  }

  before(async () => {
    scratch = await scratchDatabase('owner')
    db = scratch.kysely()
    await scratch.query(`
      create table docs (n int, "N" int, title varchar(20), a bool, b bool, c bool, at timestamptz);
      create table members (id int, n int, kind varchar(5));
      create table old (kind varchar(5));
      create schema other;
      create table other.members (id int)`)
  })
  after(() => scratch.drop())

  for (const expression of SAME) {
    it(`knows ${JSON.stringify(expression)} as stored, and as stored again from its printed form`, async () => {
      const once = await stored(expression)
      const twice = await stored(once)
      expect(await compare([pair(expression, once), pair(expression, twice)])).to.deep.equal([
        { equal: true },
        { equal: true },
      ])
    })
  }

  for (const [left, right] of DIFFERENT) {
    it(`tells ${left} from ${right}`, async () => {
      expect(await compare([pair(left, await stored(right))])).to.deep.equal([{ equal: false }])
    })
  }

  it('still knows `exists (select * …)` after its table has gained a column', async () => {
    const expression = 'exists (select * from members where members.id = docs.n)'
    const before = await stored(expression)
    await scratch.query('alter table members add column later int')
    expect(await compare([pair(expression, before)])).to.deep.equal([{ equal: true }])
  })

  it('copes with a table whose name a view keeps for itself', async () => {
    const expression = `"old".kind in ('a', 'b')`
    expect(await compare([pair(expression, await stored(expression, 'old'), 'old')])).to.deep.equal([
      { equal: true },
    ])
  })

  it('blames an invalid expression alone', async () => {
    expect(await compare([pair('a', '(a)'), pair('gone = 1', 'a'), pair('a', 'b')])).to.deep.equal([
      { equal: true },
      { equal: false, problem: 'column "gone" does not exist' },
      { equal: false },
    ])
  })

  it('takes more expressions on a table than a view has columns', async () => {
    const pairs = Array.from({ length: 900 }, (_, i) => pair(`n = ${i}`, `(n = ${i === 850 ? 0 : i})`))
    const verdicts = await compare(pairs)
    expect(verdicts.flatMap(({ equal }, i) => (equal ? [] : [i]))).to.deep.equal([850])
  })
})
