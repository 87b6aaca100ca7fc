import { appendFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { rejection } from '../../support/rejection.js'
import { isolateNotes, useProject } from '../project.js'

describe('very large input', () => {
  const project = useProject('owner')

  it('runs a file that ends in a million carriage returns', async () => {
    const p = project()
    appendFileSync((await p.generate(isolateNotes)).path!, '\r'.repeat(1e6))
    await p.latest()
    expect(await p.asOrg(1, 'select body from notes')).to.eql(['ours'])
  })

  it('refuses a file of too many lines or symbols', async () => {
    const p = project()
    const { path, sql: text } = await p.generate(isolateNotes)
    for (const filler of ['\n', '(']) {
      writeFileSync(path!, filler.repeat(9e6) + text)
      expect((await rejection(p.latest())).message).to.contain('more than 8,000,000 words, symbols and lines')
    }
  })

  it('refuses a lock that is too deep or too wide', async () => {
    const p = project()
    await p.generate(isolateNotes)
    const locks = { '32 levels': '['.repeat(6e7), '4,000,000 values': `[${'{},'.repeat(5e6)}{}]` }
    for (const [limit, text] of Object.entries(locks)) {
      writeFileSync(join(p.folder, 'rls.lock.json'), text)
      const error = await rejection(p.latest())
      expect(error.code).to.equal('RLS_LOCK_INVALID')
      expect(error.message).to.contain(`more than ${limit}`)
    }
  })

  it('takes an `or` or an `and` of 10,000 terms', async () => {
    const p = project()
    const long = (join) => (rls) =>
      rls.table('notes').permissive('long', {
        for: 'select',
        using: (eb) => eb[join](Array.from({ length: 10_000 }, (_, at) => eb('id', '=', at + 2))),
      })
    await p.migrate(long('or'))
    expect(await p.asOrg(1, 'set jit = off; select id from notes')).to.eql([2])
    expect(await p.check()).to.eql([])
    expect((await p.generate(long('and'))).sql).to.contain('"id" = 10000 and "public"."notes"."id" = 10001)')
  })

  it('refuses an expression that is nested too deeply, and takes one within the limit', async () => {
    const nested = (levels) => (eb) => Array.from({ length: levels }).reduce((e) => eb.not(e), eb.lit(true))
    const generate = async (using) =>
      project().generate((rls) => rls.table('notes').permissive('deep', { using }))
    expect((await generate(nested(990))).written).to.equal(true)
    const error = await rejection(generate(nested(20_000)))
    expect(error.code).to.equal('RLS_POLICY_INVALID')
    expect(error.message).to.contain('public.notes').and.contain('more than 1000 levels deep')
  })
})
