import { readFileSync } from 'node:fs'
import { expect } from 'chai'
import { describeSurface, SURFACE_FILE } from '../../scripts/surface.js'

describe('the public surface', () => {
  let surface

  before(() => {
    surface = describeSurface()
  })

  it('is the committed one', () => {
    const hint = 'If the change is meant, run `npm run surface` and commit the file'
    expect(surface.text, hint).to.equal(readFileSync(SURFACE_FILE, 'utf8'))
  })

  it('has no `any`', () => {
    expect(surface.withAny).to.deep.equal([])
  })
})
