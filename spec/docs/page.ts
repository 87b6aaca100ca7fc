import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import Slugger from 'github-slugger'
import { marked, type Token } from 'marked'
import { ROOT } from '../../scripts/checkout.js'

export interface Block {
  readonly language: string
  /** What follows the language on the fence, such as `run`. GitHub does not show it. */
  readonly flags: readonly string[]
  readonly code: string
  /** The line of the page on which the code starts. */
  readonly line: number
  /** The name in a first line such as `// db.ts`. */
  readonly file?: string
}

export interface Page {
  /** Relative to the repository. */
  readonly path: string
  readonly blocks: readonly Block[]
  readonly links: readonly string[]
  readonly anchors: readonly string[]
  readonly usesApp: boolean
  /** Its URL is that of an owner with CREATEROLE, whom forced policies bind, and not a superuser's. */
  readonly asOwner: boolean
  /** The spec that runs this page's examples, if they need more than the page runner has. */
  readonly runBy: string | undefined
  readonly oldestPostgres: number
}

/** README.md and the pages under docs/. */
export function manualPages() {
  const docs = existsSync(join(ROOT, 'docs'))
    ? readdirSync(join(ROOT, 'docs'), { recursive: true, encoding: 'utf8' }).sort()
    : []
  return ['README.md', ...docs.map((name) => `docs/${name}`)].filter(
    (path) => path.endsWith('.md') && existsSync(join(ROOT, path)),
  )
}

export function readPage(path: string) {
  return parsePage(path, readFileSync(join(ROOT, path), 'utf8'))
}

export function parsePage(path: string, markdown: string): Page {
  const text = markdown.replaceAll('\r\n', '\n')
  const blocks: Block[] = []
  const links: string[] = []
  const anchors: string[] = []
  const comments: string[] = []
  const slugger = new Slugger()
  let position = 0

  const visit = (token: Token) => {
    if (token.type === 'link' || token.type === 'image') links.push(token.href)
    if (token.type === 'heading') anchors.push(slugger.slug(plainText(token)))
    if (token.type === 'html') {
      for (const [, comment] of token.text.matchAll(/<!--(.*?)-->/gs)) {
        comments.push(comment.trim())
        marked.walkTokens(marked.lexer(comment), visit)
      }
      for (const [, target] of token.text.matchAll(/<\w+ [^>]*?(?:src|href)="([^"]+)"/g)) links.push(target)
    }
    if (token.type === 'code' && token.lang) {
      const [language, ...flags] = token.lang.split(/\s+/)
      position = text.indexOf(token.raw.trimStart().split('\n')[0], position) + 1
      const line = text.slice(0, position).split('\n').length + 1
      const file = token.text.match(/^\/\/ ([\w@.[\]/-]+\.ts)(?:$|[\s:,])/)?.[1]
      blocks.push({ language, flags, code: token.text, line, file: language === 'ts' ? file : undefined })
    }
  }
  marked.walkTokens(marked.lexer(text), visit)

  const needs = comments.map((comment) => comment.match(/^needs PostgreSQL (\d+)$/)?.[1]).find(Boolean)
  const usesApp = comments.includes('uses spec/docs/app')
  const asOwner = comments.includes('logs in as an owner')
  const runBy = comments.map((comment) => comment.match(/^run by (\S+)$/)?.[1]).find(Boolean)
  if (runBy && !readFileSync(join(ROOT, runBy), 'utf8').includes(path)) {
    throw new Error(`${path} says that ${runBy} runs it, but that spec does not name the page.`)
  }
  return { path, blocks, links, anchors, usesApp, asOwner, runBy, oldestPostgres: Number(needs ?? 0) }
}

function plainText(token: Token): string {
  if ('tokens' in token && token.tokens) return token.tokens.map(plainText).join('')
  return 'text' in token ? token.text : ''
}
