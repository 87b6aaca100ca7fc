import { join } from 'node:path'
import { expect } from 'chai'
import type { Browser, Page } from 'playwright-core'
import { report } from '../../../lib/inspect/report/index.js'
import { renderReport } from '../../../lib/inspect/report/render-report.js'
import { scratchProject } from '../../support/scratch-project.js'
import { skip } from '../../support/skip.js'
import { tenantDatabase } from '../verify/tenant-database.js'
import { findChromium, launchChromium, NO_CHROMIUM, openFile } from './chromium.js'
import { CONTEXT, contexts, POLICY, startFaulty } from './faulty-database.js'

function luminance(color: string): number {
  const [r, g, b] = color.match(/[\d.]+/g)!.map((part) => ((Number(part) / 255 + 0.055) / 1.055) ** 2.4)
  return 0.2126 * r + 0.7152 * g + 0.0722 * b
}

/** The page's background, and the least contrast that any text has with it. */
async function colours(page: Page) {
  const [background, ...texts] = await page.evaluate<string[]>(
    `[getComputedStyle(document.body).backgroundColor,
      ...new Set([...document.querySelectorAll('body :is(h1, p, a, th, td, span, code)')].map((e) => getComputedStyle(e).color))]`,
  )
  const back = luminance(background) + 0.05
  const ratios = texts.map((text) => luminance(text) + 0.05).map((fore) => Math.max(fore / back, back / fore))
  return { dark: back < 0.5, contrast: Math.min(...ratios) }
}

describe('report in Chromium', () => {
  const t = tenantDatabase()
  const { cwd, write } = scratchProject()
  let browser: Browser
  const open = (options = {}, file = 'faulty.html') => openFile(browser, join(cwd, file), options)
  const visibleRows = (page: Page) => page.locator('.matrix tbody tr:not([hidden]) th').allTextContents()
  const row = (page: Page, name: string) => page.locator('.matrix tbody tr', { hasText: name })

  before(async function () {
    browser = await launchChromium(findChromium() ?? skip(this, NO_CHROMIUM))
    await startFaulty(t)
    write('faulty.html', (await report({ db: t.db, rls: t.rls, contexts, title: '</title><i>Q3' })).html)
  })
  afterEach(() => Promise.all(browser.contexts().map((context) => context.close())))
  after(() => browser?.close())

  it('shows markup in names as text, and loads and runs nothing', async () => {
    // With the page's own Content-Security-Policy out of the way, escaping alone must do it.
    for (const bypassCSP of [false, true]) {
      const { page, trouble } = await open({ bypassCSP })
      const text = await page.locator('body').innerText()
      expect(text)
        .to.include('public."<img src=x onerror=alert(1)>"""')
        .and.include(POLICY)
        .and.include(CONTEXT)
      expect(text).to.include('</script><b>\\u202e')
      expect(await page.title()).to.equal('</title><i>Q3')
      expect(await page.locator('img, i, [onload], [onerror]').count()).to.equal(0)
      expect(await page.locator('script').count()).to.equal(1)
      expect(trouble).to.eql([])
    }
  })

  it('shows the matrix, policies, drift, audit findings and verdicts, each in words', async () => {
    const { page } = await open()
    const cells = await row(page, 'public.invoices').getByRole('img').all()
    const labels = await Promise.all(cells.map((cell) => cell.getAttribute('aria-label')))
    expect(labels).to.eql([...Array(8).fill('some rows'), ...Array(4).fill('no rows')])
    expect(await row(page, 'public.invoices').innerText()).to.include('holds')
    expect(await row(page, 'public.orders').innerText()).to.include('leaks')
    expect(await row(page, 'public.drafts').innerText()).to.include('untested')
    expect(await page.locator('#drift').innerText()).to.include('policy-undeclared')
    expect(await page.locator('#audit').innerText()).to.include('public.all_orders')

    await row(page, 'public.orders').getByRole('link').click()
    const section = await page.locator('article:target').innerText()
    expect(section).to.include('org_id = ctx.orgId').and.include('select through the view public.all_orders')
  })

  it('has enough contrast in light and dark, and prints dark on light without its controls', async () => {
    const { page } = await open({ colorScheme: 'light' })
    const light = await colours(page)
    await page.emulateMedia({ colorScheme: 'dark' })
    const dark = await colours(page)
    expect(await page.locator('#search').isVisible()).to.equal(true)
    await page.emulateMedia({ media: 'print' })
    const print = await colours(page)
    expect([light.dark, dark.dark, print.dark]).to.eql([false, true, false])
    for (const { contrast } of [light, dark, print]) expect(contrast).to.be.above(4.5)
    expect(await page.locator('#search').isVisible()).to.equal(false)
  })

  it('fits a phone, and shows everything without scripts', async () => {
    const { page } = await open({ viewport: { width: 375, height: 700 }, javaScriptEnabled: false })
    expect(await page.evaluate('document.documentElement.scrollWidth')).to.equal(375)
    expect(await visibleRows(page)).to.have.length(7)
    expect(await page.locator('#search').isVisible()).to.equal(false)
  })

  it('narrows to what needs attention, and a print says that it is filtered', async () => {
    const { page } = await open()
    await page.getByLabel('Only what needs attention').check()
    expect(await visibleRows(page))
      .to.include.members(['public.orders', 'public.drafts'])
      .and.not.include('public.countries')
    await page.emulateMedia({ media: 'print' })
    expect(await page.getByText(/^Filtered: \d of 7 tables$/).isVisible()).to.equal(true)
  })

  it('filters 500 tables by name and by policy', async () => {
    const names = Array.from({ length: 500 }, (_, at) => `t${`${at}`.padStart(3, '0')}`)
    const access = { select: 'some', insert: 'some', update: 'some', delete: 'none' } as const
    const policy = {
      kind: 'permissive',
      command: 'all',
      roles: ['public'],
      using: 'true',
      withCheck: null,
    } as const
    const tables = names.map((name) => ({
      name: `public.${name}`,
      protection: 'policies',
      facts: [],
      policies: [{ ...policy, name: name === 't321' ? 'Needle' : 'own' }],
      access: [access, access],
      isolation: undefined,
    }))
    const findings = { drift: [], audit: [], setAside: [], verified: false }
    write(
      'large.html',
      renderReport({ title: 'Large', facts: [], contexts: ['a', 'b'], tables, ...findings }),
    )
    const { page, trouble } = await open({}, 'large.html')
    expect(await visibleRows(page)).to.have.length(500)

    const search = page.locator('#search')
    await search.fill('T49')
    expect(await visibleRows(page)).to.eql(names.slice(490).map((name) => `public.${name}`))
    expect(await page.locator('article.table:not([hidden])').count()).to.equal(10)
    expect(await page.locator('#shown').innerText()).to.equal('Filtered: 10 of 500 tables')
    await search.fill('needle public')
    expect(await visibleRows(page)).to.eql(['public.t321'])
    await search.fill('')
    expect(await visibleRows(page)).to.have.length(500)
    expect(trouble).to.eql([])
  })
})
