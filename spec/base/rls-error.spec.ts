import { readFileSync } from 'node:fs'
import { expect } from 'chai'
import { RlsError } from '../../lib/index.js'

const codesIn = (path, pattern) => [...readFileSync(path, 'utf8').matchAll(pattern)].map(([, code]) => code)

describe('RlsError', () => {
  it('has each of its codes in the manual', () => {
    const codes = codesIn('lib/base/rls-error.ts', /\| '(RLS_\w+)'/g)
    expect(codes).to.include('RLS_ROLE_UNSAFE')
    expect(codesIn('docs/errors.md', /^\| `(RLS_\w+)`/gm)).to.have.members(codes)
  })

  it('is recognised across copies of the package, and nothing else is', async () => {
    const copy = await import('../../lib/base/rls-error.js?copy')
    expect(copy.RlsError).not.to.equal(RlsError)
    expect(new copy.RlsError('RLS_ROLE_UNSAFE', '')).to.be.instanceOf(RlsError)
    expect(Object.assign(new Error(), { code: 'RLS_ROLE_UNSAFE' })).not.to.be.instanceOf(RlsError)
  })
})
