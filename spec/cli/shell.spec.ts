import { expect } from 'chai'
import { type SharedOptions, Shell } from '../../lib/cli/shell.js'
import type { Finding } from '../../lib/inspect/index.js'
import { rejection } from '../support/rejection.js'
import { scratchProject } from '../support/scratch-project.js'

function open(options: SharedOptions = {}, { isTTY = false, cwd = '.' } = {}) {
  const printed = { stdout: '', stderr: '' }
  const output = (name) => ({ isTTY, columns: 20, write: (text) => (printed[name] += text) })
  return {
    printed,
    shell: new Shell({ cwd, env: {}, stdout: output('stdout'), stderr: output('stderr') }, options),
  }
}

const WARNING: Finding = {
  rule: 'slow',
  severity: 'warning',
  object: 'public.a',
  message: 'It is slow.',
  fix: '',
}
const ERROR: Finding = {
  rule: 'open',
  severity: 'error',
  object: 'public.b',
  message: 'One\nTwo',
  fix: 'alter b;\nalter c;',
}

describe("a command's shell", () => {
  it('prints findings with the gravest first, then totals', () => {
    const { shell, printed } = open()
    shell.report([WARNING, ERROR])
    expect(printed.stdout.split('\n')).to.eql([
      ...['error  public.b  [open]', '  One', '  Two', '  Fix: alter b;', '       alter c;', ''],
      ...['warning  public.a  [slow]', '  It is slow.', ''],
      ...['1 error, 1 warning.', ''],
    ])
  })

  it('prints them as JSON and nothing else', () => {
    const { shell, printed } = open({ format: 'json' })
    shell.report([ERROR])
    expect(JSON.parse(printed.stdout)).to.eql({ findings: [ERROR] })
  })

  it('fails on errors alone, unless told otherwise', () => {
    const codes = (failOn?) =>
      [[], [WARNING], [ERROR]].map((findings) => open({ failOn }).shell.report(findings))
    expect([codes(), codes('warning'), codes('never')]).to.eql([
      [0, 0, 1],
      [0, 1, 1],
      [0, 0, 0],
    ])
  })

  it("keeps a name's control characters from the terminal", () => {
    const { shell, printed } = open()
    shell.report([{ ...ERROR, object: 'public."\x1b[2J\r"' }])
    expect(printed.stdout).to.include('public."\\x1b[2J\\x0d"')
  })

  it('shows progress on a terminal alone, within its width, and erases it before the result', () => {
    const [terminal, pipe] = [true, false].map((isTTY) => {
      const { shell, printed } = open({}, { isTTY })
      shell.onProgress({ done: 1, total: 2, label: 'public.a_very_long_name' })
      shell.print('Done')
      return printed
    })
    expect(terminal).to.eql({ stdout: 'Done\n', stderr: '\r\x1b[2K[1/2] public.a_very\r\x1b[2K' })
    expect(pipe).to.eql({ stdout: 'Done\n', stderr: '' })
  })

  it('does without an optional config only if there is none', async () => {
    const { cwd, write } = scratchProject()
    expect(await open({}, { cwd }).shell.optionalConfig()).to.equal(undefined)
    expect((await rejection(open({ config: 'x.ts' }, { cwd }).shell.optionalConfig())).message).to.include(
      'x.ts',
    )
    write('rls.config.ts', 'export default {')
    expect((await rejection(open({}, { cwd }).shell.optionalConfig())).code).to.equal('RLS_CONFIG_INVALID')
  })
})
