import { join } from 'node:path'
import { expect } from 'chai'
import { urlInEnvFile } from '../../lib/cli/env-file.js'
import { rejection } from '../support/rejection.js'
import { runCli } from '../support/run-cli.js'
import { scratchDatabase } from '../support/scratch-database.js'
import { scratchProject } from '../support/scratch-project.js'

const URL = 'postgres://ann:sécret@127.0.0.1:1/shop'
const read = async (content: string | Uint8Array) =>
  (await urlInEnvFile(scratchProject({ '.env': content }).cwd))?.url

describe('DATABASE_URL in .env', () => {
  it('reads the same in every common encoding', async () => {
    const text = `DATABASE_URL=${URL}\r\n# Café\r\n`
    const utf16 = (prefix: string) => Buffer.from(prefix + text, 'utf16le')
    const files = [
      text,
      `\ufeff${text}`,
      utf16(''),
      utf16('\ufeff'),
      utf16('\ufeff').swap16(),
      Buffer.from(text, 'latin1'),
    ]
    for (const file of files) expect(await read(file)).to.equal(URL)
  })

  it('takes the last assignment, in any usual spelling', async () => {
    for (const text of [
      `export DATABASE_URL="${URL}" # local`,
      `stray\n  \n  DATABASE_URL = '${URL}'`,
      `DATABASE_URL=old\nDATABASE_URL=${URL} # new\n#DATABASE_URL=other\nTEST_DATABASE_URL=other`,
    ])
      expect(await read(text)).to.equal(URL)
    expect(await read('DATABASE_URL=\nPORT=1')).to.equal(undefined)
  })

  it('refuses a URL with a variable in it, and a huge file', async () => {
    expect((await rejection(read(`DATABASE_URL=postgres://\${HOST}/shop`))).message).to.include(
      'expands none',
    )
    expect((await rejection(read('#'.repeat(2 ** 20 + 1)))).message).to.include('the limit is')
  })

  it('looks no further up than the package, and passes over a folder', async () => {
    const { cwd } = scratchProject({
      '.env': `DATABASE_URL=${URL}`,
      'app/package.json': '{}',
      'app/.env/bin/python': '',
    })
    expect(await urlInEnvFile(join(cwd, 'app'))).to.equal(undefined)
  })

  it('is used by the command, which says so, unless the variable or --url is given', async () => {
    const scratch = await scratchDatabase('owner')
    const { cwd, write } = scratchProject({
      'package.json': '{}',
      '.env': `DATABASE_URL=${scratch.url}`,
      'src/app.ts': '',
    })
    expect(await runCli(['audit'], { cwd: join(cwd, 'src') })).to.include({
      code: 0,
      stderr: `Using DATABASE_URL from ${join('..', '.env')}.\n`,
    })
    write('.env', 'DATABASE_URL=ann:secret@shop')
    expect(await runCli(['audit'], { cwd, env: { DATABASE_URL: scratch.url } })).to.include({
      code: 0,
      stderr: '',
    })
    expect(await runCli(['audit', '--url', scratch.url], { cwd })).to.include({ code: 0, stderr: '' })
    expect((await runCli(['audit'], { cwd })).stderr)
      .to.include('from .env must have the form')
      .and.not.include('secret')
    await scratch.drop()
  })
})
