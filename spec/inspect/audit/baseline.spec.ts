import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { applyBaseline, readBaseline, writeBaseline } from '../../../lib/inspect/audit/baseline.js'
import { rejection } from '../../support/rejection.js'
import { scratchProject } from '../../support/scratch-project.js'

const ENTRIES = [
  { rule: 'missing-index', severity: 'warning', object: 'public."Bücher"' },
  { rule: 'write-always-true', severity: 'error', object: 'public.notes', detail: 'open' },
] as const
const TEXT = JSON.stringify({ version: 1, findings: ENTRIES }, null, 2)
const fileWith = (content: string | Uint8Array) =>
  join(scratchProject({ 'baseline.json': content }).cwd, 'baseline.json')

describe('the audit baseline', () => {
  it('is written in a fixed order, and read back', async () => {
    const file = fileWith('')
    await writeBaseline(file, ENTRIES.toReversed())
    expect(await readBaseline(file)).to.deep.equal(ENTRIES)
  })

  it('does not take an empty file for an empty baseline', async () => {
    expect((await rejection(readBaseline(fileWith('')))).message).to.contain('is empty')
  })

  it('reads alike with a byte-order mark, CRLF or UTF-16', async () => {
    for (const content of [
      `\ufeff${TEXT}`,
      TEXT.replaceAll('\n', '\r\n'),
      Buffer.from(`\ufeff${TEXT}`, 'utf16le'),
    ]) {
      expect(await readBaseline(fileWith(content))).to.deep.equal(ENTRIES)
    }
  })

  for (const [what, content, cause] of [
    ['a later version', TEXT.replace('"version": 1', '"version": 2'), 'upgrade kysely-rls'],
    ['another kind of JSON', '{ "name": "app", "version": "1.0.0" }', 'needs "version": 1'],
    ['a file that is not JSON', 'PASSWORD=hunter2', 'is not valid JSON'],
    ['a merge conflict', `<<<<<<< HEAD\n${TEXT}`, 'merge conflict'],
    ['an entry without an object', TEXT.replace('"object"', '"table"'), 'number 1'],
    ['a code page', Buffer.from(TEXT, 'latin1'), 'save it as UTF-8'],
    ['a file past the limit', Buffer.alloc(16 * 1024 * 1024 + 1, ' '), 'the limit is'],
  ] as const) {
    it(`refuses ${what}, and does not overwrite it`, async () => {
      const file = fileWith(content)
      for (const error of [await rejection(readBaseline(file)), await rejection(writeBaseline(file, []))]) {
        expect(error.code).to.equal('RLS_BASELINE_INVALID')
        expect(error.message).to.contain(cause).and.not.contain('hunter2')
      }
      expect(readFileSync(file).equals(Buffer.from(content))).to.equal(true)
    })
  }

  it("covers a child table that the first release only warned of, unlike a warning of today's", async () => {
    const warning = { rule: 'table-unprotected', severity: 'warning', object: 'public.lines' } as const
    const error = { ...warning, severity: 'error' as const, message: '', fix: '', roles: [], path: [] }
    expect(applyBaseline([error], [warning]).baselined).to.deep.equal([error])

    const file = fileWith('')
    await writeBaseline(file, [warning])
    expect(applyBaseline([error], await readBaseline(file)).findings).to.deep.equal([error])
  })

  it('does not cover another policy of the table, or a finding that has grown graver', () => {
    const [index, policy] = ENTRIES.map((entry) => ({ ...entry, message: '', fix: '', roles: [], path: [] }))
    const fresh = [
      { ...index, severity: 'error' as const },
      { ...policy, detail: 'wider' },
    ]
    expect(applyBaseline([...fresh, policy], ENTRIES)).to.deep.equal({
      findings: fresh,
      baselined: [policy],
      resolved: [],
    })
  })
})
