import { expect } from 'chai'
import fc from 'fast-check'
import { sql } from 'kysely'
import { createRls } from '../../lib/index.js'
import { check } from '../../lib/inspect/index.js'
import { RlsMigrationProvider } from '../../lib/migration/index.js'
import { catalogSnapshot } from '../support/catalog-snapshot.js'
import { Migrator, tempFolder } from '../support/migrate.js'
import { LOGINS, type ScratchDatabase, scratchDatabase } from '../support/scratch-database.js'

const TABLES = [
  { schema: 'public', name: 'notes' },
  { schema: 'public', name: 'Odd "one"' },
  { schema: 'Other side', name: 'events' },
]
const COLUMNS = '(id serial, org int default 7, title varchar(20), a bool, b bool, c bool)'
const SCHEMA = `
  create schema "Other side";
  create table notes ${COLUMNS};
  create table "Odd ""one""" ${COLUMNS};
  create table "Other side".events ${COLUMNS} partition by list (org);
  create table events_rest partition of "Other side".events default;
  create table members (org int);
  grant select on members to public;
  create view titles as select title from notes`

const CLAUSES = [
  () => sql`(a or b) and c`,
  () => sql`a or (b and c)`,
  (eb) => eb('title', '=', 'Admin'),
  (eb) => eb('title', '=', 'admin'),
  (eb) => eb('title', 'in', ["it's", 'a\\b\r\n']),
  () => sql`id between 1 and 5 and a`,
  (eb, ctx) => eb('org', '=', ctx.org),
  (eb, ctx) => eb('id', '=', eb.fn.any(ctx.ids)),
  (eb) => eb('org', 'in', eb.selectFrom('members').select('members.org')),
]

const clause = fc.nat(CLAUSES.length - 1)
const policy = fc.record({
  name: fc.constantFrom('p', 'q', 'With space'),
  kind: fc.constantFrom('permissive', 'restrictive'),
  command: fc.constantFrom<any>('all', 'select', 'insert', 'update', 'delete', ['insert', 'update']),
  to: fc.subarray(['app', 'other']),
  using: clause,
  withCheck: fc.option(clause, { freq: 2 }),
})
const table = fc.oneof(
  fc.constant(null),
  fc.record({ shared: fc.constantFrom<any>('select', 'all', ['select', 'insert']) }),
  {
    weight: 5,
    arbitrary: fc.record({
      force: fc.boolean(),
      isolate: fc.option(
        fc.record({ allow: fc.constantFrom('all', 'none', 'select'), default: fc.boolean() }),
        { freq: 2 },
      ),
      policies: fc.uniqueArray(policy, { selector: ({ name }) => name, maxLength: 3 }),
    }),
  },
)
const registry = fc.record({
  role: fc.constantFrom('app', 'app', 'second', undefined),
  bypass: fc.constantFrom('role', 'setting', undefined),
  grants: fc.constantFrom(true, true, true, false),
  org: fc.constantFrom('integer', 'bigint'),
  view: fc.boolean(),
  tables: fc.tuple(table, table, table),
})

function build(scratch: ScratchDatabase, drawn: any) {
  // Without grants no migration makes the role, so it is one that exists.
  const role = drawn.role && scratch.role(drawn.grants ? drawn.role : 'other')
  const rls: any = createRls({
    role,
    bypass: drawn.bypass === 'role' ? { role: scratch.role('admin') } : drawn.bypass,
    grants: drawn.grants,
  }).withContext({ org: drawn.org, ids: 'integer[]' })
  if (drawn.view && scratch.version >= 15) rls.view('titles')

  for (const [index, declared] of drawn.tables.entries()) {
    if (declared?.shared) rls.table(TABLES[index]).unprotected({ for: declared.shared })
    if (!declared || declared.shared) continue
    const builder = rls.table(TABLES[index], { force: declared.force })
    if (declared.isolate) builder.isolateBy('org', 'org', declared.isolate)
    const open = declared.isolate && declared.isolate.allow !== 'none'
    for (const { name, kind, command, to, using, withCheck } of declared.policies) {
      builder[open ? 'restrictive' : kind](name, {
        for: command,
        to: to.length > 0 ? to.map((which) => (which === 'app' && role) || scratch.role('other')) : undefined,
        using: command === 'insert' ? undefined : CLAUSES[using],
        withCheck: ['select', 'delete'].includes(command)
          ? undefined
          : CLAUSES[command === 'insert' ? using : withCheck],
      })
    }
  }
  return rls
}

for (const [seed, login] of LOGINS.entries()) {
  describe(`a random sequence of registries, as ${login}`, () => {
    let scratch: ScratchDatabase
    before(async () => {
      scratch = await scratchDatabase(login)
      await scratch.admin(
        `create role ${scratch.role('admin')} bypassrls; create role ${scratch.role('other')}`,
      )
      const [{ me }] = await scratch.query('select current_user as me')
      await scratch.admin(`grant ${scratch.role('admin')} to ${me}`)
      await scratch.query(SCHEMA)
    })
    after(() => scratch.drop())

    it('leaves check clean after each migration, and each down restores the catalog exactly', async () => {
      const db = scratch.kysely()
      const migrator = (rls, folder) =>
        new Migrator({ db, provider: new RlsMigrationProvider({ rls, folder, generate: true }) })
      // The Migrator's own two tables are there from now on.
      await migrator(createRls(), tempFolder()).migrateToLatest()
      let undone = 0

      const property = fc.asyncProperty(
        fc.array(registry, { minLength: 3, maxLength: 5 }),
        async (sequence) => {
          const folder = tempFolder()
          const registries = sequence.map((drawn) => build(scratch, drawn))
          const snapshots: unknown[] = []
          for (const rls of registries) {
            const before = await catalogSnapshot(scratch)
            const { error, results } = await migrator(rls, folder).migrateToLatest()
            if (error) throw error
            if (results!.length > 0) snapshots.push(before)
            // A drawn registry may declare the view without its table, which the role then really lacks.
            const found = await check({ db, rls })
            expect(
              found.filter(({ message }) => !message.includes('Needed by: view public.titles')),
            ).to.deep.equal([])
          }
          for (const before of snapshots.reverse()) {
            const { error } = await migrator(registries.at(-1), folder).migrateDown()
            if (error) throw error
            expect(await catalogSnapshot(scratch)).to.deep.equal(before)
            undone++
          }
        },
      )
      // A failed run leaves its history behind, so there is no shrinking it.
      await fc.assert(property, { seed: 19 + seed, numRuns: 6, endOnFailure: true })
      expect(undone).to.be.at.least(18)
    })
  })
}
