import { type Kysely, sql } from 'kysely'
import { createRls } from '../../../lib/index.js'

/** No statement has these words in its text or its parameters, so wherever one shows, the context has. */
export const TENANTS = [
  { orgId: 'secret-org-one', user: 'secret-user-one' },
  { orgId: 'secret-org-two', user: 'secret-user-two' },
]

export const TABLES = `
  create table notes (id integer primary key, org_id text not null, body text not null default '');
  insert into notes (id, org_id) values (1, 'secret-org-one'), (2, 'secret-org-one'), (3, 'secret-org-two');

  -- A sequence also remembers a write that was rolled back, or whose result nobody read.
  create sequence unscoped_writes;
  create function count_unscoped_write() returns trigger language plpgsql as $$
    begin
      if current_user = session_user then perform nextval('unscoped_writes'); end if;
      return null;
    end $$;
  create trigger watch before insert or update or delete on notes execute function count_unscoped_write()`

export function notesRegistry(role: string) {
  const rls = createRls<any>({ role }).withContext({ orgId: 'text', user: 'text' })
  rls.table('notes').isolateBy('org_id', 'orgId', { default: true })
  return rls
}

/** `next()` is called before each statement, for a tracer that is switched on and off. */
type Request = (db: Kysely<any>, next: () => void) => Promise<unknown>

const idsOf = (rows: any[]) => rows.map(({ id }) => id).sort((a, b) => a - b)
const select = (db) => db.selectFrom('notes').select('id').where('id', '>', 0).orderBy('id')
const codeOf = (error) => error.code ?? error.message

function statements(db, next: () => void) {
  const run = (query) => {
    next()
    return query.execute()
  }
  const stream = async (query) => {
    next()
    const rows: unknown[] = []
    for await (const row of query.stream(1)) rows.push(row)
    return idsOf(rows)
  }
  const update = db.updateTable('notes').set({ body: 'new' }).returning('id')
  return {
    read: () => run(select(db)).then(idsOf),
    insert: () => run(db.insertInto('notes').values({ id: 9 }).returning('id')).then(idsOf),
    update: () => run(update).then(idsOf),
    remove: () => run(db.deleteFrom('notes').where('id', '=', 9).returning('id')).then(idsOf),
    forge: () =>
      run(db.insertInto('notes').values({ id: 8, org_id: 'another' }).returning('id')).catch(codeOf),
    received: () =>
      run(
        db.selectNoFrom([
          sql`current_query()`.as('text'),
          sql`current_setting('application_name')`.as('app'),
        ]),
      ),
    streamRead: () => stream(select(db)),
    streamUpdate: () => stream(update),
  }
}

type Statement = keyof ReturnType<typeof statements>

async function inTurn(db, next: () => void, names: Statement[]) {
  const results: unknown[] = []
  for (const name of names) results.push(await statements(db, next)[name]())
  return results
}

const alone =
  (...names: Statement[]): Request =>
  (db, next) =>
    inTurn(db, next, names)

const together =
  (...names: Statement[]): Request =>
  (db, next) =>
    db.transaction().execute((trx) => inTurn(trx, next, names))

/** Each leaves the same rows in the table as it found. */
export const REQUESTS: Record<string, Request> = {
  reads: alone('read', 'read', 'read'),
  writes: alone('insert', 'update', 'remove', 'forge', 'read'),
  transaction: together('insert', 'update', 'remove', 'read'),
  async rollback(db, next) {
    const trx = await db.startTransaction().setIsolationLevel('serializable').execute()
    const inside = await inTurn(trx, next, ['insert', 'read'])
    await trx.rollback().execute()
    return [...inside, ...(await inTurn(db, next, ['read']))]
  },
  async savepoint(db, next) {
    const trx = await db.startTransaction().execute()
    const saved = await trx.savepoint('early').execute()
    const undone = await inTurn(saved, next, ['insert', 'forge'])
    await saved.rollbackToSavepoint('early').execute()
    const after = await inTurn(saved, next, ['read'])
    await saved.releaseSavepoint('early').execute()
    await trx.commit().execute()
    return [...undone, ...after]
  },
  comments: alone('received', 'received', 'received'),
  'comments in a transaction': together('received', 'received'),
  stream: alone('streamRead', 'read'),
  'streamed write': alone('streamUpdate', 'read'),
  'stream in a transaction': together('streamRead', 'read'),
  'streamed write in a transaction': together('read', 'streamUpdate'),
  'reads after streams': alone('read'),
}

/** What each request gives to the tenant that owns the notes `own`. */
export const expectedRows = (own: number[]) => ({
  reads: [own, own, own],
  writes: [[9], [...own, 9], [9], '42501', own],
  transaction: [[9], [...own, 9], [9], own],
  rollback: [[9], [...own, 9], own],
  savepoint: [[9], '42501', own],
  stream: [own, own],
  'streamed write': [own, own],
  'stream in a transaction': [own, own],
  'streamed write in a transaction': [own, own],
  'reads after streams': [own],
})
