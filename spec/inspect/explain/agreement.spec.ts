import { expect } from 'chai'
import fc from 'fast-check'
import { createRls } from '../../../lib/index.js'
import { explain, formatExplanation } from '../../../lib/inspect/explain/index.js'
import { scratchDatabase } from '../../support/scratch-database.js'
import { COLUMNS, literal, randomCase, sqlOf } from './random-cases.js'
import { realOutcome } from './real-outcome.js'

describe('explain, on random policies, grants, rows and statements', () => {
  let scratch, pool, db, rls
  const role = (name) => (name === 'public' ? name : scratch.role(name))

  before(async () => {
    scratch = await scratchDatabase('owner')
    await scratch.admin(`
      create role ${role('group')}; create role ${role('other')}; create role ${role('admin')} bypassrls;
      create role ${role('app')} in role ${role('group')};
      grant ${role('app')}, ${role('admin')} to ${role('owner')}`)
    await scratch.query(`create table links (a int, me int); insert into links values (1, 1), (2, 1), (2, 2);
      alter table links enable row level security; create policy own on links using (a <= me + 0);
      grant select on links to public`)
    pool = scratch.pool()
    db = scratch.kysely()
    rls = createRls({ role: role('app'), bypass: { role: role('admin') } }).withContext({ me: 'integer' })
  })
  after(() => scratch.drop())

  const arrange = ({ policies, grants, partitioned }) =>
    pool.query(`
      drop table if exists things cascade;
      create table things (${COLUMNS}) ${partitioned ? 'partition by range (id)' : ''};
      ${partitioned ? 'create table things_rest partition of things default;' : ''}
      create function is_even(things) returns boolean language plpgsql stable as 'begin return $1.total % 2 = 0; end';
      alter table things enable row level security, force row level security;
      grant all on things to ${role('admin')};
      ${grants.map((grant) => (grant ? `grant ${grant} on things to ${role('group')};` : '')).join('')}
      ${policies
        .map(
          (p, at) => `create policy p${at} on things as ${p.restrictive ? 'restrictive' : 'permissive'}
            for ${p.command} to ${role(p.to)}
            ${p.using ? `using (${p.using})` : ''} ${p.check ? `with check (${p.check})` : ''};`,
        )
        .join('')}`)

  // A statement with no WHERE is about one row only while the table has no other.
  const fill = (rows, { blind, key }) =>
    pool.query(`set local role ${role('admin')}; delete from things;
      insert into things (id, a, b, "The Tag") values ${rows
        .map((row, at) => [at + 1, ...row])
        .filter(([id]) => !blind || id === key.id)
        .map((row) => `(${row.map(literal)})`)}`)

  it('always says what PostgreSQL then does', async function () {
    const numRuns = Number(process.env.PROPERTY_RUNS ?? 70)
    this.timeout(numRuns * 5000)
    const seen = new Set<string>()
    const property = fc.asyncProperty(randomCase, async (given) => {
      await arrange(given)
      for (const { me, statement } of given.questions as any[]) {
        await fill(given.rows, statement)
        const explanation = await explain({
          db,
          rls,
          table: 'things',
          context: me ? { me } : null,
          ...statement,
        })
        const real = await realOutcome(pool, { role: role('app'), 'rls.me': `${me ?? ''}` }, sqlOf(statement))
        const skipsConflict = statement.onConflict && !statement.onConflict.set && real.effect === 'no-rows'
        const effect = skipsConflict ? 'success' : real.effect

        const story = `${sqlOf(statement)}\n${formatExplanation(explanation)}\n`
        expect(explanation, story).to.include({
          effect,
          verdict: effect === 'success' ? 'allowed' : 'refused',
        })
        if (effect === 'error' && real.code !== '42P17') expect(real.code, story).to.equal('42501')
        if (explanation.reason === 'error') {
          expect(explanation.error?.code, story).to.equal(real.code)
          expect(JSON.stringify(given.policies), 'only this condition can break').to.contain('from things t')
        }
        const form = statement.onConflict?.set ? 'upsert' : statement.lock ? 'lock' : statement.command
        seen.add(`${form} ${effect}`).add(explanation.reason)
        const failed = explanation.checks.find((check) => !check.passed)
        if (failed && explanation.reason === 'policies')
          seen.add(`${form}: ${failed.command} on ${failed.row}`)
      }
    })
    await fc.assert(property, {
      seed: Number(process.env.PROPERTY_SEED ?? 7),
      numRuns,
      unbiased: true,
      endOnFailure: true,
    })

    // Agreement on refusals alone would be easy.
    expect([...seen]).to.include.members([
      ...['select', 'lock', 'insert', 'update', 'delete', 'upsert'].map((form) => `${form} success`),
      ...['policies', 'missing-grant', 'no-policy', 'error'],
      'lock: update on existing',
      'insert: select on new',
      'update: update on updated',
      'delete: select on existing',
      'upsert: update on existing',
      'upsert: update on updated',
    ])
  })
})
