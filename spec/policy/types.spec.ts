import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { expect } from 'chai'

const FIXTURE = 'spec/policy/fixtures/types.ts'

describe('the types', () => {
  it('take sound declarations, and make each wrong table, column, field or value a compile error', () => {
    const options = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext', '--types', 'node']
    let output = ''
    try {
      execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', ...options, FIXTURE], {
        encoding: 'utf8',
      })
    } catch (error) {
      output = error.stdout
    }
    const failing = [...output.matchAll(/^(\S+)\((\d+),\d+\): error/gm)].map(
      ([, file, line]) => `${file}:${line}`,
    )
    const marked = readFileSync(FIXTURE, 'utf8')
      .split('\n')
      .flatMap((line, at) => (line.endsWith('// error') ? [`${FIXTURE}:${at + 1}`] : []))
    expect(marked).to.have.length.above(15)
    expect([...new Set(failing)], output).to.deep.equal(marked)
  }).timeout(180_000)
})
