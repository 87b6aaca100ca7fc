import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import type { Block, Page } from './page.js'
import { SharedNames } from './shared-names.js'

export type Step = { readonly at: string } & (
  | { readonly kind: 'write'; readonly file: string; readonly code: string }
  | { readonly kind: 'import'; readonly file: string }
  | { readonly kind: 'sql'; readonly code: string }
  | { readonly kind: 'shell'; readonly code: string; readonly exitCode: number }
)

export interface Plan {
  readonly steps: readonly Step[]
  readonly asOwner: boolean
  /** Lines that the page says are printed. */
  readonly output: readonly string[]
}

const APP_FILES = ['database.ts', 'rls.ts', 'db.ts', 'rls.config.ts', 'migrations/0001_tables.ts', 'seed.ts']

function resolves(specifier: string) {
  try {
    return Boolean(createRequire(import.meta.url).resolve(specifier))
  } catch {
    return false
  }
}

/** Pages are written for the newest Kysely. Before 0.29 the Migrator was in its main entry. */
const forInstalledKysely = (code: string) =>
  resolves('kysely/migration') ? code : code.replaceAll("from 'kysely/migration'", "from 'kysely'")

/** The packages are installed and the URLs are set already. */
export const withoutSetUp = (script: string) =>
  script.replace(/^(npm (install|i|init|pkg)\b|export \w*_URL=).*$/gm, '')

export const runs = (block: Block, language: string) =>
  block.language === language && block.flags.includes('run')

export const expectedOutput = (blocks: readonly Block[]) =>
  blocks
    .filter((block) => block.flags.includes('output'))
    .flatMap((block) => block.code.split(/\n|…/))
    .map((line) => line.trim())
    .filter(Boolean)

/** Turns the blocks of a page into the steps of a reader who follows it from the top. */
export function planPage(page: Page): Plan {
  const steps: Step[] = []
  const names = new SharedNames()
  const written = new Set<string>()
  const commands = page.blocks.filter((block) => runs(block, 'sh')).flatMap(({ code }) => code.split(/\s+/))
  // Files in a row are all written before the first is loaded, so that they may import each other.
  let waiting: Step[] = []
  const add = (...next: Step[]) => {
    steps.push(...waiting, ...next)
    waiting = []
  }
  const write = (at: string, file: string, code: string) => {
    if (written.has(file))
      throw new Error(`${at}: the page has a ${file} already. Use another name, or none.`)
    written.add(file)
    steps.push({ at, kind: 'write', file, code })
  }

  for (const file of page.usesApp ? APP_FILES : []) {
    const code = forInstalledKysely(readFileSync(new URL(`app/${file}`, import.meta.url), 'utf8'))
    write(`spec/docs/app/${file}:1`, file, code)
    if (!file.startsWith('migrations/')) names.addFile(file, code)
  }
  if (page.usesApp) add({ at: 'spec/docs/app/seed.ts:1', kind: 'import', file: 'seed.ts' })

  for (const block of page.blocks) {
    const at = `${page.path}:${block.line}`
    const code = forInstalledKysely(block.code)
    if (/^(typescript|tsx|mts|cts)$/.test(block.language)) {
      throw new Error(`${at}: mark the block as \`ts\`, so that it is compiled and run.`)
    } else if (block.file) {
      write(at, block.file, `${code}\n`)
      names.addFile(block.file, code)
      if (commands.includes(block.file)) continue
      waiting.push(
        block.file.endsWith('.test.ts')
          ? { at, kind: 'shell', code: `npx tsx ${block.file}`, exitCode: 0 }
          : { at, kind: 'import', file: block.file },
      )
    } else if (block.language === 'ts') {
      const file = `line-${block.line}.ts`
      write(at, file, names.link(file, code))
      add({ at, kind: 'import', file })
    } else if (runs(block, 'sql')) {
      add({ at, kind: 'sql', code })
    } else if (runs(block, 'sh')) {
      const exitCode = Number(block.flags.find((flag) => flag.startsWith('exit='))?.slice(5) ?? 0)
      add({ at, kind: 'shell', code: withoutSetUp(code), exitCode })
    }
  }
  add()
  return { steps, asOwner: page.asOwner, output: expectedOutput(page.blocks) }
}
