import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { type Browser, type BrowserContextOptions, chromium } from 'playwright-core'

const NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable', 'chrome.exe']

export const NO_CHROMIUM = 'no Chromium on PATH, and CHROMIUM_PATH is not set'

export function findChromium(): string | undefined {
  const folders = (process.env.PATH ?? '').split(delimiter)
  const candidates = NAMES.flatMap((name) => folders.map((folder) => join(folder, name)))
  return process.env.CHROMIUM_PATH || candidates.find((path) => existsSync(path))
}

/** It makes no requests of its own, and can resolve no host. */
export function launchChromium(executablePath: string): Promise<Browser> {
  const args = [
    '--disable-background-networking',
    '--disable-component-update',
    '--host-resolver-rules=MAP * ~NOTFOUND',
  ]
  return chromium.launch({ executablePath, args })
}

/** Opens a local file, offline. Any other request, dialog or error of the page is put in `trouble`. */
export async function openFile(browser: Browser, file: string, options: BrowserContextOptions = {}) {
  const url = pathToFileURL(file).href
  const page = await browser.newPage({ offline: true, ...options })
  const trouble: string[] = []
  page.on('request', (request) => request.url() !== url && trouble.push(`request ${request.url()}`))
  page.on('pageerror', (error) => trouble.push(error.message))
  page.on('console', (message) => message.type() === 'error' && trouble.push(message.text()))
  page.on('dialog', (dialog) => {
    trouble.push(`dialog ${dialog.message()}`)
    void dialog.dismiss()
  })
  await page.goto(url)
  return { page, trouble }
}
