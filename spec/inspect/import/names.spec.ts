import { join } from 'node:path'
import { expect } from 'chai'
import fc from 'fast-check'
import pg from 'pg'
import { readCatalog } from '../../../lib/catalog/read-catalog.js'
import { importDatabase } from '../../../lib/inspect/index.js'
import { runCli } from '../../support/run-cli.js'
import { type ScratchDatabase, scratchDatabase } from '../../support/scratch-database.js'
import { scratchProject } from '../../support/scratch-project.js'
import { typeErrors } from './type-errors.js'

const AWKWARD = [
  ...' .\'"`\\\n\r\t;,()%$*-/aA1é😀\u2028\u2029\ufeff\u202e\u00a0\u0085\u001b\ufffd',
  ...[
    '\r\n',
    '${',
    '$$',
    '$1',
    '--',
    '/*',
    '*/',
    ' as ',
    'select',
    '__proto__',
    '\n-- down\n',
    '\n@ts-expect-error',
  ],
]

const text = (maxBytes: number) =>
  fc
    .string({
      unit: fc.oneof(
        { arbitrary: fc.constantFrom(...AWKWARD), weight: 5 },
        fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }),
      ),
      minLength: 1,
      maxLength: 12,
    })
    .filter((name) => !name.includes('\0') && Buffer.byteLength(name) <= maxBytes)

const tables = fc.uniqueArray(
  fc.record({
    schema: text(63),
    table: text(63),
    column: text(63),
    policy: text(63),
    role: text(40),
    value: text(200),
    enabled: fc.constantFrom(true, true, true, false),
  }),
  { minLength: 10, maxLength: 10, selector: ({ schema }) => schema },
)

describe('any name or string', () => {
  let scratch: ScratchDatabase
  before(async () => {
    scratch = await scratchDatabase()
  })
  after(() => scratch.drop())

  it('survives import, the compiler, the migration file and check', async () => {
    const db = scratch.kysely()
    const q = pg.escapeIdentifier
    const registries: string[] = []
    const property = fc.asyncProperty(tables, async (drawn) => {
      const roles = [...new Set(drawn.map(({ role }) => q(scratch.role(role))))]
      const bare = drawn.map(
        ({ schema, table, column }) =>
          `create schema ${q(schema)}; create table ${q(schema)}.${q(table)} (${q(column)} text);`,
      )
      const secured = drawn.map(({ schema, table, column, policy, role, value, enabled }) => {
        const name = `${q(schema)}.${q(table)}`
        return `${enabled ? `alter table ${name} enable row level security;` : ''}
          create policy ${q(policy)} on ${name} to ${q(scratch.role(role))}
            using (${q(column)} = ${pg.escapeLiteral(value)} and exists (select ${q(table)}.${q(column)} is null));`
      })
      const empty = drawn.map(({ schema }) => `drop schema if exists ${q(schema)} cascade;`).join('')
      const enabled = async () =>
        (await readCatalog(db, ['columns', 'policies'])).relations
          .filter((table) => table.enabled)
          .map(({ id, ...table }) => table)
      const { cwd } = scratchProject()
      const cli = async (...argv: string[]) => {
        const { code, stdout, stderr } = await runCli(argv, { cwd, env: { DATABASE_URL: scratch.url } })
        expect(code, stdout + stderr).to.equal(0)
      }

      await scratch.query(
        roles.map((role) => `create role ${role};`).join('') + bare.join('') + secured.join(''),
      )
      try {
        const original = await enabled()
        await importDatabase({ db, out: cwd })
        registries.push(join(cwd, 'rls.ts'))
        await cli('check', '--fail-on', 'info')
        await cli('generate', '--check')
        await scratch.query(empty + bare.join(''))
        await cli('migrate', 'latest')
        expect(await enabled()).to.deep.equal(original)
      } finally {
        await scratch.query(
          `${empty} drop role ${roles.join()}; drop schema public cascade; create schema public`,
        )
      }
    })
    await fc.assert(property, { seed: 4, numRuns: 5, endOnFailure: true })
    expect(typeErrors(registries)).to.deep.equal([])
  })
})
