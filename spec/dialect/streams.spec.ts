import { expect } from 'chai'
import { rejection } from '../support/rejection.js'
import { skip } from '../support/skip.js'
import { describeDrivers } from './drivers.js'
import { ids, notesOn, ONE, streamedIds, TWO } from './notes.js'

const stream = (db, chunkSize = 1) => db.selectFrom('notes').select('id').orderBy('id').stream(chunkSize)

describeDrivers('a stream', (open, driver) => {
  let fixture, rls, db

  before(async () => {
    fixture = await open()
    ;({ rls, db } = await notesOn(fixture, { max: 1 }))
  })
  after(() => fixture.close())

  it('takes the scope of its first read, and keeps it to its end', async () => {
    const rows = await rls.run(TWO, () => stream(db))
    expect((await rls.run(ONE, () => rows.next())).value).to.deep.equal({ id: 1 })
    expect(await rls.run(TWO, () => streamedIds(rows))).to.deep.equal([2])
  })

  it('needs a scope', async () => {
    expect((await rejection(streamedIds(stream(db)))).code).to.equal('RLS_CONTEXT_MISSING')
    expect(await rls.run(null, () => streamedIds(stream(db)))).to.deep.equal([])
  })

  it('has its own scope inside a transaction', async () => {
    await rls.run(ONE, () =>
      db.transaction().execute(async (trx) => {
        expect(await rls.run(TWO, () => streamedIds(stream(trx)))).to.deep.equal([3])
        expect(await ids(trx)).to.deep.equal([1, 2])
      }),
    )
  })

  it('reads every row in a bypass, and throws once the block has ended, even within a chunk', async () => {
    expect(await rls.bypass(() => streamedIds(stream(db, 2)))).to.deep.equal([1, 2, 3])
    const rows = stream(db, 100)
    expect((await rls.bypass(() => rows.next())).value).to.deep.equal({ id: 1 })
    expect((await rejection(rows.next())).code).to.equal('RLS_BYPASS_ENDED')
    expect(await rls.run(TWO, () => ids(db))).to.deep.equal([3])
  })

  it('commits the write that it streams', async function () {
    if (!driver.streams) skip(this, `${driver.name} has no cursor of its own, and DECLARE takes no write`)
    const written = db.updateTable('notes').set({ body: 'streamed' }).returning('id')
    expect(await rls.run(TWO, () => streamedIds(written.stream()))).to.deep.equal([3])
    expect(await fixture.admin("select id from notes where body = 'streamed'")).to.deep.equal([{ id: 3 }])
  })
})
