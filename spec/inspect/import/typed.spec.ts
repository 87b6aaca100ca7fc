import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import fc from 'fast-check'
import { readCatalog } from '../../../lib/catalog/read-catalog.js'
import { createRls } from '../../../lib/index.js'
import { importDatabase } from '../../../lib/inspect/index.js'
import { migrateTo } from '../../support/migrate.js'
import { runCli } from '../../support/run-cli.js'
import { type ScratchDatabase, scratchDatabase } from '../../support/scratch-database.js'
import { scratchProject } from '../../support/scratch-project.js'
import { typeErrors } from './type-errors.js'

const TABLES = `
  create type mood as enum ('sad', 'glad');
  create domain code as text;
  create extension citext;
  create function me() returns uuid language sql stable as 'select null::uuid';
  create table notes (
    id int, big bigint, small smallint, org uuid, body text, title varchar(9), fixed char(4), mail citext,
    "user" name, shown boolean, mood mood, code code, price numeric, at timestamptz, tags text[], "Odd" int
  )`

const DATABASE = `type Database = { notes: {
  id: number; big: string; small: number; org: string; body: string | null; title: string; fixed: string
  mail: string; user: string; shown: boolean; mood: 'sad' | 'glad'; code: string; price: string; at: Date
  tags: string[]; Odd: number
} }`

const read = (setting: string, type: string) => `nullif(current_setting('app.${setting}', true), '')::${type}`

/** A condition, and what the registry says for it. */
const TYPED: [string, string][] = [
  ['true', 'eb.lit(true)'],
  ['id >= 7', "eb('id', '>=', 7)"],
  ['small in (1, 2)', "eb('small', 'in', [1, 2])"],
  ['id in (1, 2)', "eb('id', 'in', [1, 2])"],
  ["body <> 'it''s, (a) = b'", `eb('body', '<>', 'it\\'s, (a) = b')`],
  ["title = 'x'", "eb('title', '=', 'x')"],
  ["mood in ('sad', 'glad')", "eb('mood', 'in', ['sad', 'glad'])"],
  ['body is not null', "eb('body', 'is not', null)"],
  ['shown = false', "eb('shown', '=', false)"],
  ['id < small', "eb('id', '<', eb.ref('small'))"],
  ['"user" = current_user', "eb('user', '=', currentUser)"],
  ['org = me()', "eb('org', '=', sql<never>`public.me()`)"],
  ['(select me()) = org', "eb(sql`( SELECT public.me() AS me)`, '=', eb.ref('org'))"],
  [`org = ${read('org', 'uuid')}`, "eb('org', '=', ctx.org)"],
  [`title = ${read('name', 'text')}`, "eb('title', '=', ctx.name)"],
  [`id = any((select ${read('ids', 'integer[]')})::integer[])`, "eb('id', '=', eb.fn.any(ctx.ids))"],
  [`org <> (select ${read('org', 'uuid')})`, "eb('org', '<>', ctx.org)"],
  ['not shown or id = 1', "eb.or([eb.not(eb.ref('shown').$castTo<boolean>()), eb('id', '=', 1)])"],
]

/** These look like the typed ones, and mean something else or are printed with a cast. */
const OTHERS = [
  'big = 1',
  'big = 9999999999',
  'id = -1',
  'id = 1.5',
  'id not in (1, 2)',
  'id = any(array[1])',
  'id > all(array[1, 2])',
  'id is distinct from 1',
  '"Odd" = 1',
  'shown is true',
  "body like 'a%'",
  "body = E'a\\\\b'",
  'body = \'a\' collate "C"',
  "body = 'a' || 'b'",
  'title = body',
  "fixed = 'x'",
  "mail = 'X'",
  "mail in ('X', 'Y')",
  "code = 'x'",
  'price > 1',
  'at < now()',
  "tags = '{a}'",
  'body = any(tags)',
  `id = any(${read('ids', 'integer[]')})`,
  'id = (select 1)',
  'id in (select 1)',
  '(id, small) < (1, 2)',
  'shown = (id = 1)',
  'case when id = 1 then shown end',
  "org = current_setting('app.org')::uuid",
  `${read('org', 'uuid')} is null`,
]

describe('the typed policies that import writes', () => {
  let scratch: ScratchDatabase
  beforeEach(async () => {
    scratch = await scratchDatabase()
  })
  afterEach(() => scratch.drop())

  const policies = async () =>
    (await readCatalog(scratch.kysely(), ['policies'])).relations.flatMap((table) => table.policies)

  /** Imports, and shows that the registry makes each policy again just as the server printed it. */
  async function imported() {
    const { cwd } = scratchProject()
    const original = await policies()
    await importDatabase({ db: scratch.kysely(), out: cwd })
    for (const argv of [['check', '--fail-on', 'info'], ['generate', '--check'], ['migrate']]) {
      const { code, stdout, stderr } = await runCli(argv, { cwd, env: { DATABASE_URL: scratch.url } })
      expect(code, stdout + stderr).to.equal(0)
    }
    expect(await policies()).to.eql(original)
    return { file: join(cwd, 'rls.ts'), source: readFileSync(join(cwd, 'rls.ts'), 'utf8') }
  }
  const create = (conditions: string[]) =>
    scratch.query(`${TABLES}; alter table notes enable row level security;
      ${conditions.map((condition, at) => `create policy p${at} on notes using (${condition});`).join('')}`)

  it("are Kysely's expressions, and compile with the app's own types too", async () => {
    await create([...TYPED.map(([condition]) => condition), ...OTHERS])
    const { file, source } = await imported()
    for (const [, typed] of TYPED) expect(source).to.contain(typed)
    const own = file.replace('rls.ts', 'own.ts')
    writeFileSync(own, source.replace(/type Database = .*/, DATABASE))
    expect(typeErrors([file, own])).to.eql([])
  })

  it('keep the meaning of any mix of conditions', async () => {
    const { condition } = fc.letrec<{ condition: string }>((tie) => ({
      condition: fc.oneof(
        { maxDepth: 3 },
        fc.constantFrom(...TYPED.map(([text]) => text), ...OTHERS),
        tie('condition').map((text) => `not (${text})`),
        fc
          .tuple(fc.array(tie('condition'), { minLength: 2, maxLength: 3 }), fc.constantFrom(' and ', ' or '))
          .map(([parts, operator]) => parts.map((part) => `(${part})`).join(operator)),
      ),
    }))
    await create(fc.sample(condition, { seed: 15, numRuns: 200 }))
    expect((await imported()).source)
      .to.contain('eb.and([')
      .and.contain('eb.not(eb.or([')
  })

  it('are isolateBy for a boundary that has its name, and for no other policy', async () => {
    await scratch.query(
      ['a', 'b', 'c', 'd'].map((name) => `create table ${name} (org uuid, id int);`).join(''),
    )
    const rls = createRls<any>().withContext({ org: 'uuid' })
    rls.table('a').isolateBy('org', 'org')
    rls
      .table('b')
      .isolateBy('org', 'org', { allow: ['select', 'insert'] })
      .permissive('first', { for: 'delete', using: (eb) => eb('id', '=', 1) })
    rls.table('c').isolateBy('org', 'org')
    rls.table('d').isolateBy('org', 'org')
    await migrateTo(scratch, rls)
    await scratch.query(`drop table kysely_migration;
      alter policy rls_isolate_org on c rename to tenant; alter policy rls_isolate_org on d with check (true)`)

    const { file, source } = await imported()
    expect(typeErrors([file])).to.eql([])
    expect(source)
      .to.contain(".table('a')\n  .isolateBy('org', 'org')\n\n")
      .and.contain(
        ".table('b')\n  .isolateBy('org', 'org', { allow: ['select', 'insert'] })\n  .permissive('first'",
      )
    expect(source.match(/isolateBy/g)).to.have.length(2)
  })
})
