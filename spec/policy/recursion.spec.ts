import { expect } from 'chai'
import fc from 'fast-check'
import { createRls } from '../../lib/index.js'
import { findRecursion } from '../../lib/policy/find-recursion.js'
import { tablesRead } from '../../lib/policy/tables-read.js'
import { rejection } from '../support/rejection.js'
import { scratchDatabase } from '../support/scratch-database.js'

describe('policies that read each other', () => {
  it('are refused with the cycle and the way out', async () => {
    const rls = createRls<any>()
    const reads = (other) => ({ using: (eb) => eb.exists(eb.selectFrom(other).select('id')) })
    rls.table('projects').permissive('member', reads('members'))
    rls.table('members').permissive('project', reads('projects'))
    const error = await rejection(() => rls.validate())
    expect(error.code).to.equal('RLS_POLICY_INVALID')
    expect(error.message).to.include('a problem').and.include('security definer')
    expect(error.message).to.include(
      'public.members (policy "project") reads public.projects (policy "member")',
    )
  })

  it('are found in raw SQL, and not where a name is no table', () => {
    const names = (text) => tablesRead(text, 'public').tables.map(({ schema, name }) => `${schema}.${name}`)
    expect(
      names('exists (select from A, x."B" b join only c on true, (d join e using (id)) where f in (g, h))'),
    ).to.deep.equal(['public.a', 'x.B', 'public.c', 'public.d', 'public.e'])
    expect(
      names("(select extract(day from a) is distinct from b from unnest(c) where 'from d' = e /* from f */)"),
    ).to.deep.equal([])
    expect(names('exists (with a as (select from b) select from a)')).to.deep.equal(['public.b'])
  })

  it('are refused exactly when PostgreSQL would refuse a query, for random policies', async () => {
    const database = await scratchDatabase()
    const client = await database.pool().connect()
    const names = ['a', 'b', 'c']
    const role = database.role('app')
    await client.query(
      `create role ${role}; ${names
        .map(
          (n) => `create table ${n} (id int);
      alter table ${n} enable row level security; grant all on ${n} to ${role};`,
        )
        .join('')}`,
    )
    const clause = fc.constantFrom(
      'true',
      'true',
      '(select true)',
      ...names.map((n) => `exists (select from ${n})`),
    )
    const policy = fc.record({
      table: fc.constantFrom(...names),
      command: fc.constantFrom('select', 'insert', 'update', 'delete', 'all'),
      using: clause,
      withCheck: clause,
    })
    const verdicts = new Set()

    try {
      await fc.assert(
        fc.asyncProperty(fc.array(policy, { minLength: 1, maxLength: 5 }), async (drawn) => {
          const policies = drawn.map((p, at) => ({
            ...p,
            name: `p${at}`,
            kind: 'permissive',
            roles: ['public'],
            using: p.command === 'insert' ? null : p.using,
            withCheck: ['select', 'delete'].includes(p.command) ? null : p.withCheck,
          }))
          await client.query(`begin; ${policies
            .map(
              (p) => `create policy ${p.name} on ${p.table} for ${p.command}
            ${p.using ? `using (${p.using})` : ''} ${p.withCheck ? `with check (${p.withCheck})` : ''};`,
            )
            .join('')}
            set local role ${role}; savepoint s`)
          let recurses = false
          for (const n of names) {
            for (const text of [
              `select from ${n}`,
              `insert into ${n} select 1 where false`,
              `update ${n} set id = 1`,
              `delete from ${n}`,
            ]) {
              await client.query(text).catch((error) => {
                expect(error.code).to.equal('42P17')
                recurses = true
                return client.query('rollback to s')
              })
            }
          }
          await client.query('rollback')
          const tables = names.map((name) => ({
            schema: 'public',
            name,
            policies: policies.filter((p) => p.table === name),
          }))
          expect(findRecursion(tables as any, 'public').length > 0).to.equal(recurses)
          verdicts.add(recurses)
        }),
        { seed: 16, numRuns: 200 },
      )
      expect(verdicts.size).to.equal(2)
    } finally {
      client.release(true)
      await database.drop()
    }
  })
})
