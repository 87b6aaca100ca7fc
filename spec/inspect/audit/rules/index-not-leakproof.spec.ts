import { expect } from 'chai'
import { inScenario, isolate, ORG } from '../scenario.js'

const TABLE = `
  create extension pg_trgm; create extension citext; create extension btree_gin; create extension btree_gist;
  create type mood as enum ('good', 'bad');
  create table docs (org_id int, n int, title text, code varchar(9), data jsonb, tags int[], words tsvector,
    price numeric, mood mood, email citext, at timestamptz, day date, span int4range, host inet, place point);
  ${isolate('docs')}
  drop index docs_org_id_idx;`

/** An index, the filter that it was made for, and what the audit is to say. */
const CASES: [index: string, filter: string, severity?: string][] = [
  ['using gin (title gin_trgm_ops)', "title ilike '%abc%'", 'warning'],
  ['using gist (title gist_trgm_ops)', "title % 'abc'", 'warning'],
  ['using gin (org_id, title gin_trgm_ops)', "title like '%abc%'", 'warning'],
  ['(lower(title))', "lower(title) = 'a'", 'warning'],
  ['(lower(title), md5(code))', "lower(title) = 'a'", 'warning'],
  ['using hash (lower(title))', "lower(title) = 'a'", 'warning'],
  ["((data ->> 'kind'))", "data ->> 'kind' = 'a'", 'warning'],
  ["((data['kind']))", `data['kind'] = '1'`, 'warning'],
  ['((n + 1))', 'n + 1 = 2', 'warning'],
  ['((n::text))', "n::text = '2'", 'warning'],
  ['(coalesce(n, 0))', 'coalesce(n, 0) = 2', 'warning'],
  ['using gin (data)', `data @> '{"a": 1}'`, 'warning'],
  ['using gin (data jsonb_path_ops)', `data @> '{"a": 1}'`, 'warning'],
  ['using gin (tags)', "tags && '{1}'", 'warning'],
  ['using gin (words)', "words @@ 'a'", 'warning'],
  ["using gin (to_tsvector('simple', title))", "to_tsvector('simple', title) @@ 'a'", 'warning'],
  ['using gist (span)', 'span && int4range(1, 2)', 'warning'],
  ['using gist (host inet_ops)', "host << '10.0.0.0/8'", 'warning'],
  ['using gist (place)', "place <@ box '(0,0),(1,1)'", 'warning'],
  ['(price)', 'price = 1', 'info'],
  ['(mood)', "mood = 'good'", 'info'],
  ['(email)', "email = 'a'", 'info'],
  ['(lower(title)) where n = 1', "lower(title) = 'a' and n = 1", 'warning'],
  ['(title)', "title = 'a'"],
  ['(code)', "code > 'a'"],
  ['(title text_pattern_ops)', "title ~>=~ 'a'"],
  ['(at) include (price)', "at > '2030-01-01Z'"],
  ['using brin (day)', "day > '2030-01-01'"],
  ['using hash (title)', "title = 'a'"],
  ['using spgist (title)', "title ^@ 'a'"],
  ['using gin (n)', 'n = 1'],
  ['using gist (at)', "at > '2030-01-01Z'"],
  ['((n::bigint))', 'n::bigint = 2'],
  ['((case when n > 0 then n end))', 'case when n > 0 then n end = 2'],
  ['((tags[1]))', 'tags[1] = 2'],
  ['(greatest(n, org_id))', 'greatest(n, org_id) = 2'],
  ['(md5(title), lower(code))', "md5(title) = 'a'"],
  ["(n) where data ->> 'kind' = 'a'", "n = 1 and data ->> 'kind' = 'a'"],
]

const explain = (query) => `set local enable_seqscan = off; explain (format json) ${query}`
const nodesOf = (node) => [node, ...(node.Plans ?? []).flatMap(nodesOf)]

/** The plan of a query as tenant 1 or, with no role, as a superuser whom no policy binds. */
async function planOf(scenario, query, role = ':app') {
  await scenario.run(`savepoint plan; set local role ${role}; set local app.org = 1`)
  const { rows } = await scenario.run(explain(query))
  await scenario.run('rollback to plan')
  return nodesOf(rows[0][0][0].Plan)
}

/** Whether the index answers the filter: its condition names a column other than the policy's. */
async function searches(scenario, filter, role?) {
  const nodes = await planOf(scenario, `select * from docs where ${filter}`, role)
  const [column] = /\b(n|title|code|data|tags|words|price|mood|email|at|day|span|host|place)\b/.exec(filter)!
  return nodes.some((node) => new RegExp(`\\b${column}\\b`).test(node['Index Cond'] ?? ''))
}

const found = async (scenario) =>
  (await scenario.audit()).findings.filter(({ rule }) => rule === 'index-not-leakproof')

describe('audit: index-not-leakproof', () => {
  it('reports an index exactly when the policy keeps PostgreSQL from searching it', () =>
    inScenario(TABLE, async (scenario) => {
      for (const [index, filter, severity] of CASES) {
        await scenario.run(`savepoint one; create index tried on docs ${index}`)
        expect(await searches(scenario, filter, 'none'), `${index} without policies`).to.equal(true)
        expect(await searches(scenario, filter), `${index} with policies`).to.equal(!severity)
        expect(
          (await found(scenario)).map((finding) => [finding.object, finding.detail, finding.severity]),
          index,
        ).to.deep.equal(severity ? [['public.docs', 'tried', severity]] : [])
        await scenario.run('rollback to one')
      }
    }))

  it('names the key and the operators, and gives advice that fits', () =>
    inScenario(
      `${TABLE} create index a on docs (lower(title)); create index b on docs using gin (n, tags)`,
      async (scenario) => {
        const [a, b] = await found(scenario)
        expect(a.message).to.include('A filter on lower(title) cannot use index a, because that expression')
        expect(a.fix).to.match(/^-- .*generated column/)
        expect(b.message).to.include('A filter on tags with &&, <@, =, @> cannot use index b')
        expect(b.fix).to.match(/^-- .*security definer/)
      },
    ))

  it('only informs of an index that still enforces or sorts, as it does', () =>
    inScenario(
      `${TABLE} create unique index a on docs (lower(title)); create index b on docs (price)`,
      async (scenario) => {
        expect(
          (await found(scenario)).map(
            ({ severity, message }) => `${severity}: ${message.split('. ').at(-1)}`,
          ),
        ).to.deep.equal(['info: It still keeps values unique.', 'info: It still serves ORDER BY.'])
        expect(await scenario.as(1, "insert into docs (org_id, title) values (1, 'a'), (1, 'A')")).to.equal(
          'error 23505',
        )
        const sorted = await planOf(scenario, 'select * from docs order by price limit 1')
        expect(sorted.map((node) => node['Index Name'])).to.include('b')
      },
    ))

  it('accepts a partial index whose WHERE fixes the key', () =>
    inScenario(`${TABLE} create index a on docs (mood, n) where mood = 'bad'`, async (scenario) => {
      const nodes = await planOf(scenario, "select * from docs where mood = 'bad'")
      expect(nodes.map((node) => node['Index Name'])).to.include('a')
      expect(await found(scenario)).to.deep.equal([])
    }))

  it('accepts a B-tree that leads with the tenant, and an exclusion constraint', () =>
    inScenario(
      `${TABLE} create index a on docs (org_id, lower(title)); alter table docs add exclude using gist (n with =, span with &&)`,
      async (scenario) => {
        const nodes = await planOf(scenario, "select * from docs where lower(title) = 'a'")
        expect(nodes.find((node) => node['Index Name'] === 'a')['Index Cond']).to.include('org_id')
        expect(await found(scenario)).to.deep.equal([])
      },
    ))

  for (const [title, index, policies, column, serves] of [
    [
      'an expression that the policy itself searches',
      "((data ->> 'org'))",
      `alter policy tenant on docs using (data ->> 'org' = ${ORG}::text)`,
      'data',
      true,
    ],
    [
      'an array that the policy itself searches',
      'using gin (tags)',
      `alter policy tenant on docs using (tags @> array[${ORG}])`,
      'tags',
      true,
    ],
    [
      'such an array behind a boundary',
      'using gin (tags)',
      `alter policy tenant on docs using (tags @> array[${ORG}]);
       create policy boundary on docs as restrictive using (org_id = ${ORG})`,
      'tags',
      false,
    ],
  ] as const) {
    it(`${serves ? 'accepts' : 'reports'} ${title}`, () =>
      inScenario(`${TABLE} create index on docs ${index}; ${policies}`, async (scenario) => {
        const nodes = await planOf(scenario, 'select * from docs')
        expect(nodes.some((node) => node['Index Cond']?.includes(column))).to.equal(serves)
        expect(await found(scenario)).to.have.length(serves ? 0 : 1)
      }))
  }

  for (const [title, change] of Object.entries({
    'a policy that admits every row': 'alter policy tenant on docs using (true)',
    'a table without row-level security': 'alter table docs disable row level security',
    'an owner whom the policies do not bind': 'alter table docs owner to :app, no force row level security',
    'a function that was marked leakproof': 'alter function lower(text) leakproof',
  })) {
    it(`accepts ${title}`, () =>
      inScenario(`${TABLE} create index on docs (lower(title)); ${change}`, async (scenario) => {
        expect(await searches(scenario, "lower(title) = 'a'")).to.equal(true)
        expect(await found(scenario)).to.deep.equal([])
      }))
  }
})
