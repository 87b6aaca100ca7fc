import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { readTextFile } from '../../lib/base/read-text-file.js'
import { writeAtomically } from '../../lib/base/write-atomically.js'
import { filesOf } from '../migration/project.js'
import { tempFolder } from '../support/migrate.js'
import { rejection } from '../support/rejection.js'

describe('readTextFile', () => {
  const TEXT = '-- café 😀\nselect 1;\n'
  const code = 'RLS_MIGRATION_INVALID'
  const read = (bytes: string | Buffer, maxBytes?: number) => {
    const path = join(tempFolder(), 'file')
    writeFileSync(path, bytes)
    return readTextFile(path, { code, maxBytes })
  }

  it('reads every common form alike', async () => {
    const utf16 = (text: string) => Buffer.from(text, 'utf16le')
    for (const text of [TEXT, `\ufeff${TEXT}`, TEXT.replaceAll('\n', '\r\n'), TEXT.replaceAll('\n', '\r')]) {
      for (const bytes of [text, utf16(text), utf16(text).swap16()]) expect(await read(bytes)).to.equal(TEXT)
    }
  })

  it('refuses a code page by its line, a file past the limit and a folder', async () => {
    expect((await rejection(read(Buffer.from('a\ncafé\n', 'latin1')))).message).to.include(
      'line 2 is not valid UTF-8',
    )
    expect((await rejection(read(TEXT, 5))).message).to.include('the limit is 5')
    expect((await rejection(readTextFile(tempFolder(), { code }))).code).to.equal(code)
  })

  it('gives undefined for no file', async () => {
    expect(await readTextFile(join(tempFolder(), 'absent'), { code })).to.equal(undefined)
  })
})

describe('writeAtomically', () => {
  it('replaces a file or, if asked, leaves it, and leaves no draft behind', async () => {
    const folder = join(tempFolder(), 'new')
    const path = join(folder, 'file')
    await writeAtomically(path, 'first', { overwrite: false })
    expect((await rejection(writeAtomically(path, 'second', { overwrite: false }))).code).to.equal('EEXIST')
    expect(readFileSync(path, 'utf8')).to.equal('first')
    await writeAtomically(path, 'third')
    expect(filesOf(folder)).to.eql({ file: 'third' })
  })
})
