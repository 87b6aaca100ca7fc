import { createRls } from '../../lib/index.js'
import type { Fixture } from './drivers.js'

/** Organisation 1 owns notes 1 and 2, and organisation 2 owns note 3. */
export const ONE = { orgId: 1 }
export const TWO = { orgId: 2 }

export async function notesOn(fixture: Fixture, options = {}) {
  await fixture.query(`
    create table notes (id integer primary key, org_id integer not null, body text not null default '');
    insert into notes (id, org_id) values (1, 1), (2, 1), (3, 2);
    create table countries (code text);
    insert into countries values ('no')`)
  const rls = createRls<any>({
    role: fixture.role('app'),
    bypass: { role: fixture.role('admin') },
  }).withContext({
    orgId: 'integer',
    label: { type: 'text', optional: true },
  })
  rls.table('notes').isolateBy('org_id', 'orgId')
  rls.table('countries').unprotected()
  await fixture.migrate(rls, fixture.role('admin'))
  return { rls, ...fixture.connect(rls, options) }
}

export async function ids(db) {
  const rows = await db.selectFrom('notes').select('id').orderBy('id').execute()
  return rows.map((row) => row.id)
}

export async function streamedIds(rows: AsyncIterable<any>) {
  const found: number[] = []
  for await (const row of rows) found.push(row.id)
  return found
}
