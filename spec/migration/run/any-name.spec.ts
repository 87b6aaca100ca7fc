import { readFileSync, writeFileSync } from 'node:fs'
import { expect } from 'chai'
import fc from 'fast-check'
import { sql } from 'kysely'
import pg from 'pg'
import { portableExpression } from '../../../lib/base/portable-sql.js'
import { projectOn, useProject } from '../project.js'

const PIECES = [
  ...'"\'\\;.$%:?, \t\r\né😀\u2028\ufeffAa',
  ...[
    '--',
    '/*',
    '$$',
    '$rls$',
    '%I',
    'U&',
    '\\000A',
    '\n-- rls:down\n',
    '\n<<<<<<< ',
    'public',
    'drop role',
  ],
]
const text = fc.string({ unit: fc.constantFrom(...PIECES), minLength: 1, maxLength: 6 })
const name = text.filter((value) => Buffer.byteLength(value) <= 40 && value !== 'public')
const quote = pg.escapeIdentifier

describe('any name or value', () => {
  const project = useProject('owner', '')

  it('survives a migration file, with Windows line endings, up and down', async () => {
    const names = fc.record({
      schema: name,
      table: name,
      column: name,
      policy: name,
      role: name,
      value: text,
    })
    let run = 0
    const property = fc.asyncProperty(names, async ({ schema, table, column, policy, role, value }) => {
      const p = projectOn(project(), project().role(`${++run}${role}`))
      const relation = `${quote(schema)}.${quote(table)}`
      await p.query(`
        create schema ${quote(schema)};
        create table ${relation} (id serial, ${quote(column)} integer default 5, body text);
        create table ${quote(schema)}.${quote(`${table}2`)} ();
        alter table ${quote(schema)}.${quote(`${table}2`)} enable row level security`)
      try {
        await p.query(`insert into ${relation} values (1, 1, $1), (2, 2, $1), (3, 1, 'other')`, [value])
        const before = await p.snapshot()
        const { path } = await p.generate((rls) => {
          rls.table({ schema, name: `${table}2` }).unprotected()
          rls
            .table({ schema, name: table })
            .isolateBy(column, 'orgId', { default: true })
            .restrictive(policy, { to: p.app, using: sql.raw(`body = '${value.replaceAll("'", "''")}'`) })
        })
        writeFileSync(path!, readFileSync(path!, 'utf8').replaceAll('\n', '\r\n'))
        await p.latest()
        expect(await p.policies()).to.have.members([policy, 'rls_allow', `rls_isolate_${column}`])
        expect(await p.asOrg(1, `select id from ${relation}`)).to.eql([1])
        await p.migrate(() => {})
        await p.allDown()
        expect(await p.snapshot()).to.eql(before)
      } finally {
        await p.query(`drop schema ${quote(schema)} cascade; drop table if exists kysely_migration`)
      }
    })
    await fc.assert(property, { seed: 20240611, numRuns: 12, endOnFailure: true })
  })

  it('means the same on one line, however it was quoted', async () => {
    const values = fc.sample(text, { seed: 7, numRuns: 200 })
    const doubled = (value: string) => value.replaceAll("'", "''")
    const escaped = (value: string) => doubled(value).replaceAll('\\', '\\\\')
    for (const spell of [
      (value: string) => `'${doubled(value)}'`,
      (value: string) => `text'${doubled(value)}'`,
      (value: string) => `E'${escaped(value)}'`,
      (value: string) => `U&'${escaped(value)}'`,
      (value: string) => `$tag$${value}$tag$ -- it's a comment\r\n`,
      (value: string) =>
        `(select json_object_keys(to_json(t)) from (select 1 as${quote(value.slice(0, 50))}) t)`,
    ]) {
      const portable = values.map((value) => portableExpression(spell(value)))
      expect(portable.join()).not.to.match(/[\r\n]/)
      const [row] = await project().query(
        `select array[${portable}]::text[] as a, array[${values.map(spell)}]::text[] as b`,
      )
      expect(row.a).to.eql(row.b)
    }
  })
})
