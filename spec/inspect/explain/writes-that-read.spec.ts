import { expect } from 'chai'
import { explain } from '../../../lib/inspect/explain/index.js'
import { scratchDatabase } from '../../support/scratch-database.js'
import { realOutcome } from './real-outcome.js'

describe('explain, on statements that need the policies of another command', () => {
  let scratch, db, pool, role

  before(async () => {
    scratch = await scratchDatabase()
    role = scratch.role('app')
    await scratch.query(`
      create role ${role};
      create table mail (id int primary key, seen boolean default true, open boolean default true);
      insert into mail values (1, true, true), (2, false, true), (3, true, false);
      grant all on mail to ${role};
      alter table mail enable row level security;
      create policy reads on mail for select using (seen);
      create policy adds on mail for insert with check (true);
      create policy edits on mail for update using (open);
      create policy removes on mail for delete using (id = 2)`)
    db = scratch.kysely()
    pool = scratch.pool()
  })
  after(() => scratch.drop())

  const unseen = { command: 'insert', values: { id: 9, seen: false } }
  const upsert = (id, set) => ({ command: 'insert', values: { id }, onConflict: { set } })
  const cases: [string, any, string, string?][] = [
    ['an insert of a row that it cannot see', unseen, 'success'],
    [
      'the same with RETURNING',
      { ...unseen, returning: ['id'] },
      'error',
      'select new: RETURNING reads columns',
    ],
    ['the same with DO NOTHING', { ...unseen, onConflict: {} }, 'success'],
    [
      'the same with a conflict target',
      { ...unseen, onConflict: { columns: ['id'] } },
      'error',
      'select new: ON CONFLICT reads columns',
    ],
    ['an upsert that meets no row', upsert(9, { open: false }), 'success'],
    ['an upsert of a row that it may change', upsert(1, ['open']), 'success'],
    ['an upsert of a hidden row', upsert(2, ['seen']), 'error', 'select existing: ON CONFLICT reads columns'],
    ['an upsert of a closed row', upsert(3, ['open']), 'error', 'update existing: ON CONFLICT updates it'],
    [
      'an upsert that closes the row',
      upsert(1, { open: false }),
      'error',
      'update updated: ON CONFLICT updates it',
    ],
    [
      'an upsert that hides the row',
      upsert(1, { seen: false }),
      'error',
      'select updated: ON CONFLICT reads columns',
    ],
    [
      'an update that hides the row',
      { command: 'update', key: { id: 1 }, values: { seen: false } },
      'error',
      'select updated: WHERE reads columns',
    ],
    [
      'the same with no WHERE',
      { command: 'update', key: { id: 1 }, values: { seen: false }, blind: true },
      'success',
    ],
    [
      'a delete of a hidden row',
      { command: 'delete', key: { id: 2 } },
      'no-rows',
      'select existing: WHERE reads columns',
    ],
    ['the same with no WHERE', { command: 'delete', key: { id: 2 }, blind: true }, 'success'],
    [
      'the same with RETURNING',
      { command: 'delete', key: { id: 2 }, blind: true, returning: true },
      'no-rows',
      'select existing: RETURNING reads columns',
    ],
    ['a read of a closed row', { command: 'select', key: { id: 3 } }, 'success'],
    [
      'the same with a lock',
      { command: 'select', key: { id: 3 }, lock: true },
      'no-rows',
      'update existing: the select locks the row',
    ],
  ]
  for (const [name, question, effect, why] of cases) {
    it(`${name}: ${effect}`, async () => {
      const explanation = await explain({ db, role, table: 'mail', ...question })
      const failed = explanation.checks.find((check) => !check.passed)
      expect(failed && `${failed.command} ${failed.row}: ${failed.because}`).to.equal(why)
      expect(explanation.effect).to.equal(effect)
      expect(await realOutcome(pool, { role }, explanation.statement)).to.include({ effect })
    })
  }
})
