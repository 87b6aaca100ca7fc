import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { ROOT } from '../../scripts/checkout.js'
import { type Page, readPage } from './page.js'

/** The relative links of a page that lead to no file, or to no heading in it. */
export function brokenLinks(page: Page) {
  return page.links
    .filter((link) => !/^[a-z]+:/.test(link))
    .filter((link) => {
      const [file, anchor] = link.split('#').map(decodeURIComponent)
      const path = join(dirname(page.path), file)
      if (file && !existsSync(join(ROOT, path))) return true
      if (!anchor || (file && !file.endsWith('.md'))) return false
      return !(file ? readPage(path) : page).anchors.includes(anchor)
    })
}
