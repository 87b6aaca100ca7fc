// Makes docs/report.png from the example app. Usage: npx tsx spec/inspect/report/screenshot.ts
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { report } from '../../../lib/inspect/index.js'
import { rls } from '../../../migrations-example/rls.js'
import { CONTEXTS } from '../../../migrations-example/scratch/seed.js'
import { withExample } from '../../../migrations-example/scratch/with-example.js'
import { scratchProject } from '../../support/scratch-project.js'
import { findChromium, launchChromium, NO_CHROMIUM, openFile } from './chromium.js'

const executable = findChromium()
if (!executable) throw new Error(`Cannot take the screenshot: ${NO_CHROMIUM}.`)

await withExample(async ({ owner }) => {
  const { acmeAdmin: admin, acmeMember: member, globexAdmin: stranger } = CONTEXTS
  const { html } = await report({ db: owner, rls, contexts: { admin, member, stranger } })
  const { cwd } = scratchProject({ 'report.html': html })
  const browser = await launchChromium(executable)
  try {
    const { page } = await openFile(browser, join(cwd, 'report.html'), {
      viewport: { width: 1160, height: 800 },
    })
    const firstTable = (await page.locator('article.table').first().boundingBox())!
    const path = fileURLToPath(new URL('../../../docs/report.png', import.meta.url))
    const clip = { x: 0, y: 0, width: 1160, height: firstTable.y + firstTable.height + 10 }
    await page.screenshot({ path, fullPage: true, clip })
    console.log(`Wrote ${path}`)
  } finally {
    await browser.close()
  }
})
