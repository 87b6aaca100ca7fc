import { expect } from 'chai'
import { Kysely, sql } from 'kysely'
import { createRls, RlsDialect } from '../../lib/index.js'
import { migrateTo } from '../support/migrate.js'
import { rejection } from '../support/rejection.js'
import { type ScratchDatabase, scratchDatabase } from '../support/scratch-database.js'

describe('a built query with no context', () => {
  let database: ScratchDatabase
  let db, rls

  before(async () => {
    database = await scratchDatabase()
    await database.query(`
      create table notes (id integer primary key, org_id integer not null);
      insert into notes values (1, 1);
      create table tags (id integer);
      insert into tags values (1)`)
    rls = createRls<any>({ role: database.role('app') }).withContext({ orgId: 'integer' })
    rls.table('notes').isolateBy('org_id', 'orgId')
    rls.table('tags').unprotected({ for: 'all' })
    await migrateTo(database, rls)
    db = new Kysely<any>({ dialect: new RlsDialect({ pool: database.pool(), rls }) })
  })
  after(() => database.drop())

  const tags = (db) => db.selectFrom('tags').select('id')
  const notes = (db) => db.selectFrom('notes').select('id')
  const shadowed = () => db.with('notes', tags)
  const aggregate = (table, alias) =>
    db
      .withSchema('public')
      .selectFrom(table)
      .select((eb) => eb.fn.jsonAgg(alias).as('rows'))

  const refused = {
    'aggregates a protected table under withSchema': () => aggregate('notes', 'notes'),
    'updates a table named like its CTE': () => shadowed().updateTable('notes').set({ id: 2 }),
    'updates it under an alias': () => shadowed().updateTable('notes as n').set({ id: 2 }),
    'inserts into it': () => shadowed().insertInto('notes').values({ id: 2, org_id: 1 }),
    'deletes from it': () => shadowed().deleteFrom('notes'),
    'merges into it': () =>
      shadowed().mergeInto('notes').using('tags', 'tags.id', 'notes.id').whenMatched().thenDelete(),
    'writes to it in a later CTE': () =>
      tags(shadowed().with('gone', (db) => db.deleteFrom('notes').returning('id'))),
    'writes to it in a recursive CTE of its name': () =>
      tags(db.withRecursive('notes', (db) => db.deleteFrom('notes').returning('id'))),
    'reads it before the CTE of its name': () => tags(db.with('early', notes).with('notes', tags)),
    'reads it outside the subquery that has the CTE': () => notes(db).where('id', 'in', notes(shadowed())),
    'reads it with its schema': () => shadowed().selectFrom('public.notes').selectAll(),
    'reads it in the argument of a function': () =>
      db.selectNoFrom((eb) => eb.fn('abs', [notes(eb)]).as('n')),
    'uses one subquery both inside and outside the reach of a CTE': () => {
      const shared = notes(db)
      const inner = shadowed().selectFrom(shared.as('a')).select('id')
      return db.selectFrom([inner.as('b'), shared.as('c')]).selectAll()
    },
  }
  for (const [what, query] of Object.entries(refused)) {
    it(`is refused if it ${what}`, async () => {
      const error = await rejection(query().execute())
      expect(error.code, error.stack).to.equal('RLS_CONTEXT_MISSING')
      expect(error.message).to.include('public.notes')
    })
  }

  const allowed = {
    'aggregates an open table under withSchema': [() => aggregate('tags', 'tags'), { rows: [{ id: 1 }] }],
    'turns an alias named like a protected table into JSON': [
      () => db.selectFrom('tags as notes').select((eb) => [eb.fn.toJson('notes').as('row')]),
      { row: { id: 1 } },
    ],
    'aggregates such an alias': [
      () => db.selectFrom('tags as notes').select((eb) => eb.fn.jsonAgg('notes').as('rows')),
      { rows: [{ id: 1 }] },
    ],
    'locks such an alias': [() => db.selectFrom('tags as notes').selectAll().forUpdate('notes'), { id: 1 }],
    'reads a later CTE under RECURSIVE': [
      () => db.withRecursive('early', notes).with('notes', tags).selectFrom('early').selectAll(),
      { id: 1 },
    ],
    'updates an open table from a CTE named like a protected one': [
      () => shadowed().updateTable('tags').from('notes').set({ id: 1 }).returning('notes.id'),
      { id: 1 },
    ],
  }
  for (const [what, [query, row]] of Object.entries<any>(allowed)) {
    it(`runs if it ${what}`, async () => {
      expect(await query().execute()).to.eql([row])
    })
  }

  it('gives the owner the rows that it refused to hide', async () => {
    const rows = await rls.run({ orgId: 1 }, () => aggregate('notes', 'notes').execute())
    expect(rows).to.eql([{ rows: [{ id: 1, org_id: 1 }] }])
  })

  it('is judged whatever nodes a plugin has put into it', async () => {
    const circle: any = { kind: 'PluginNode' }
    circle.self = circle
    let deep = {}
    for (let depth = 0; depth < 50_000; depth++) deep = { kind: 'ParensNode', node: deep }
    const oddities = [
      // What `withSchema` makes of the argument of json_agg in some versions of Kysely.
      { kind: 'TableNode', table: { kind: 'IdentifierNode', name: 'tags' } },
      { kind: 'TableNode' },
      { with: { expressions: [null, {}, { name: {} }] } },
      { with: { expressions: 7 } },
      { kind: 'FunctionNode', arguments: null },
      circle,
      deep,
    ]
    for (const odd of oddities) {
      const run = (builder) => {
        const compiled = builder.compile()
        return db.executeQuery({ ...compiled, query: { odd, ...compiled.query } })
      }
      expect((await run(tags(db))).rows).to.eql([{ id: 1 }])
      expect((await rejection(run(notes(db)))).code).to.equal('RLS_CONTEXT_MISSING')
    }
  })

  it('does not take a value for a table', async () => {
    const value = notes(db).toOperationNode()
    const query = db.selectNoFrom(sql`${value}::jsonb ->> 'kind'`.as('kind'))
    expect(await query.execute()).to.eql([{ kind: 'SelectQueryNode' }])
  })
})
