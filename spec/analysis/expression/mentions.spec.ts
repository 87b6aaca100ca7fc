import { expect } from 'chai'
import {
  columnsUsed,
  policyMentions,
  reachesOut,
  readsColumn,
} from '../../../lib/analysis/expression/columns-used.js'
import { mentionsOf, settingNames } from '../../../lib/analysis/expression/mentions.js'
import { loadParser } from '../../../lib/analysis/expression/parser.js'
import { readCatalog } from '../../../lib/catalog/read-catalog.js'
import { scratchDatabase } from '../../support/scratch-database.js'

describe('what a policy names', () => {
  let scratch, db, parser

  async function policy(using: string) {
    await scratch.query(`drop policy if exists p on notes; create policy p on notes using (${using})`)
    const { relations } = await readCatalog(db, ['columns', 'policies'])
    const notes = relations.find(({ name }) => name === 'notes')!
    return { notes, mentions: policyMentions(parser, notes.policies) }
  }

  before(async () => {
    scratch = await scratchDatabase()
    db = scratch.kysely()
    parser = await loadParser()
    await scratch.query(`
      create type kind as enum ('a'); create function me() returns int return 1;
      create table notes (id int, org int, text text, kind kind, "Odd one" int); create table members (id int, org int)`)
  })
  after(() => scratch.drop())

  for (const using of [
    `org = current_setting('app.org'::text)::int and "Odd one" > 0`,
    'org = me()',
    `kind = 'a'`,
    'exists (select from members m where m.id = 1 and m.org = notes.org)',
    'exists (select from notes n where n.id = 1)',
    `to_jsonb(notes) ? 'id'`,
  ]) {
    it(`is what the server records as its dependencies, for ${using}`, async () => {
      const { notes, mentions } = await policy(using)
      const recorded = await scratch.query(`
        select refobjid <> polrelid as other, (select attname from pg_attribute where attrelid = polrelid and attnum = refobjsubid)
        from pg_policy p join pg_depend on classid = 'pg_policy'::regclass and objid = p.oid`)
      const own = new Set(recorded.flatMap(({ other, attname }) => (other ? [] : (attname ?? []))))
      expect(
        notes.columns.map(({ name }) => name).filter((name) => readsColumn(notes, name, mentions)),
      ).to.have.members([...own])
      expect(reachesOut(notes, mentions)).to.equal(recorded.some(({ other }) => other))
    })
  }

  it('takes no type for a column, and every column for a whole row or for text that it cannot parse', async () => {
    const used = ({ notes, mentions }) => columnsUsed(notes, mentions).map(({ name }) => name)
    const plain = await policy(`org::text = 'id'`)
    expect(used(plain)).to.deep.equal(['org'])
    expect(used(await policy(`to_jsonb(notes) ? 'id'`))).to.have.length(5)
    expect(used({ ...plain, mentions: mentionsOf(parser, ['org = = 1']) })).to.have.length(5)
  })

  it('has its settings and texts in the order in which they are written', async () => {
    const { mentions } = await policy(
      `current_setting('app.b') in ('x', '') or (select current_setting('app.a') = 'y')`,
    )
    expect(settingNames(mentions)).to.deep.equal(['app.b', 'app.a'])
    expect(mentions.texts).to.deep.equal(['app.b', 'x', '', 'app.a', 'y'])
  })
})
