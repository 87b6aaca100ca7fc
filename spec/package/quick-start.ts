import { join } from 'node:path'
import { expect } from 'chai'
import ts from 'typescript'
import { runCommand } from '../../scripts/run-command.js'
import { readPage } from '../docs/page.js'
import { expectedOutput, runs, withoutSetUp } from '../docs/plan-page.js'
import { writeFile } from '../docs/workspace.js'
import { queryUrl } from '../support/scratch-database.js'

/** The README's blocks up to its first fragment. */
function quickStartBlocks() {
  const { blocks } = readPage('README.md')
  const end = blocks.findIndex(({ language, file }) => language === 'ts' && !file)
  return end < 0 ? blocks : blocks.slice(0, end)
}

/** CommonJS has no top-level await, so its users put what starts with one in a function. */
function withoutTopLevelAwait(code: string) {
  const awaits = (node: ts.Node) =>
    ts.isAwaitExpression(node) || (!ts.isFunctionLike(node) && Boolean(node.forEachChild(awaits)))
  const first = ts.createSourceFile('file.ts', code, ts.ScriptTarget.Latest).statements.find(awaits)
  return first ? `${code.slice(0, first.pos)}\n;(async () => {${code.slice(first.pos)}\n})()\n` : code
}

/** Does what the quick start says, in a project that has the package installed. */
export async function followQuickStart(options: { cwd: string; env: NodeJS.ProcessEnv }, type: string) {
  const blocks = quickStartBlocks()
  let printed = ''
  for (const block of blocks) {
    const { file, code } = block
    if (file) writeFile(join(options.cwd, file), type === 'commonjs' ? withoutTopLevelAwait(code) : code)
    else if (runs(block, 'sql')) await queryUrl(options.env.DATABASE_URL!, code)
    else if (runs(block, 'sh')) printed += await runCommand(withoutSetUp(code), options)
  }
  const lines = expectedOutput(blocks)
  expect(lines, 'the `text output` block of the quick start').not.to.be.empty
  for (const line of lines) expect(printed).to.contain(line)
}
