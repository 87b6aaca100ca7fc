import { existsSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { ROOT } from '../../scripts/checkout.js'
import { brokenLinks } from './broken-links.js'
import { manualPages, readPage } from './page.js'

const examples = existsSync(join(ROOT, 'examples')) ? readdirSync(join(ROOT, 'examples')) : []
const readmes = ['migrations-example', 'bench', ...examples.map((name) => `examples/${name}`)]
  .map((folder) => `${folder}/README.md`)
  .filter((path) => existsSync(join(ROOT, path)))

describe('the links of the manual', () => {
  for (const path of [...manualPages(), 'CONTRIBUTING.md', 'SECURITY.md', ...readmes]) {
    it(`${path} links to files and headings that exist`, () => {
      expect(brokenLinks(readPage(path))).to.deep.equal([])
    })
  }

  it('README.md links to every page', () => {
    const linked = readPage('README.md').links.map((link) => link.replace(/^\.\/|#.*/g, ''))
    expect(manualPages().filter((path) => path !== 'README.md' && !linked.includes(path))).to.deep.equal([])
  })
})
