import { copyFileSync, existsSync, mkdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect } from 'chai'
import { generate } from '../../../lib/migration/index.js'
import { tempFolder } from '../../support/migrate.js'
import { rejection } from '../../support/rejection.js'
import { declared, filesOf } from '../project.js'

const isolating = (...tables: string[]) =>
  declared((rls) => tables.map((table) => rls.table(table).isolateBy('org_id', 'orgId')), { role: 'app' })

describe('generate', () => {
  let folder: string
  const path = (file: string) => join(folder, file)
  const edit = (file: string, change: (text: string) => string | Buffer) =>
    writeFileSync(path(file), change(readFileSync(path(file), 'utf8')))
  beforeEach(() => {
    folder = join(tempFolder(), 'migrations')
  })

  it('writes the next file and the lock, the same every time, and then has nothing to do', async () => {
    const result = await generate({ rls: isolating('a', 'b'), folder, name: ' first rules ' })
    expect(result).to.include({ pending: true, written: true, name: '0001_first_rules' })
    const files = filesOf(folder)
    expect(files).to.have.keys('0001_first_rules.rls.sql', 'rls.lock.json')
    expect(files['0001_first_rules.rls.sql']).to.equal(result.sql)

    const other = tempFolder()
    await generate({ rls: isolating('b', 'a'), folder: pathToFileURL(other), name: 'first_rules' })
    expect(filesOf(other)).to.eql(files)
    expect(await generate({ rls: isolating('a', 'b'), folder })).to.eql({
      pending: false,
      written: false,
      changes: [],
    })
  })

  it('leaves earlier files as they are, and writes only the change', async () => {
    const first = await generate({ rls: isolating('a'), folder })
    const second = await generate({ rls: isolating('a', 'b'), folder })
    expect(filesOf(folder)['0001__rls.rls.sql']).to.equal(first.sql)
    expect(second.sql)
      .to.include('"public"."b"')
      .and.not.include('"public"."a"')
      .and.not.include('create role')
  })

  it('writes nothing for a dry run or a check', async () => {
    const rls = isolating('a')
    const dry = await generate({ rls, folder, dryRun: true })
    expect(await generate({ rls, folder, check: true })).to.eql({
      pending: true,
      written: false,
      changes: dry.changes,
    })
    expect(existsSync(folder)).to.equal(false)
    expect((await generate({ rls, folder })).sql).to.equal(dry.sql)
    expect((await generate({ rls, folder, check: true })).pending).to.equal(false)
  })

  it('sorts after the table migrations, and passes over other files', async () => {
    mkdirSync(folder)
    for (const file of [
      '0041_tables.ts',
      '0099_types.d.ts',
      'columns.mjs',
      'README.md',
      '._0077_x.rls.sql',
    ]) {
      writeFileSync(path(file), '')
    }
    expect((await generate({ rls: isolating('a'), folder })).name).to.equal('0042__rls')
    const provider = { getMigrations: async () => ({ '0100_more': { up: async () => {} } }) }
    expect((await generate({ rls: isolating('b'), folder, provider })).name).to.equal('0101__rls')
  })

  it('writes one file when several generate at once', async () => {
    const results = await Promise.all(
      ['a', 'b', 'c'].map((name) => generate({ rls: isolating('t'), folder, name })),
    )
    expect(results.filter(({ written }) => written)).to.have.length(1)
    expect(Object.keys(filesOf(folder))).to.have.length(2)
  })

  it('finishes the work of a process that was killed before it wrote the lock', async () => {
    await generate({ rls: isolating('a'), folder })
    const old = readFileSync(path('rls.lock.json'))
    await generate({ rls: isolating('b'), folder })
    const whole = filesOf(folder)
    writeFileSync(path('rls.lock.json'), old)
    mkdirSync(path('.rls-generating'))
    utimesSync(path('.rls-generating'), 0, 0)
    expect((await generate({ rls: isolating('b'), folder, check: true })).pending).to.equal(true)
    await generate({ rls: isolating('b'), folder })
    expect(filesOf(folder)).to.eql(whole)
  })

  it('refuses a name that is no file name, an unknown option and a folder that is a file', async () => {
    const rls = isolating('a')
    for (const options of [
      { name: '../up' },
      { name: '' },
      { name: 'x'.repeat(101) },
      { dryrun: true },
      { folder: 7 },
    ]) {
      expect((await rejection(generate({ rls, folder, ...options } as any))).code).to.equal(
        'RLS_ARGUMENT_INVALID',
      )
    }
    writeFileSync(folder, '')
    expect((await rejection(generate({ rls, folder }))).code).to.equal('RLS_MIGRATION_INVALID')
  })

  describe('on a folder with a history', () => {
    const [LOCK, FIRST, SECOND] = ['rls.lock.json', '0001__rls.rls.sql', '0002__rls.rls.sql']
    beforeEach(async () => {
      await generate({ rls: isolating('a'), folder })
      await generate({ rls: isolating('a', 'b'), folder })
    })

    it('reads files as Windows and formatters save them', async () => {
      edit(LOCK, (text) => Buffer.from(`\ufeff${JSON.stringify(JSON.parse(text), null, '\t')}`, 'utf16le'))
      edit(FIRST, (text) => `\ufeff${text.replaceAll('\n', ' \r\n')}`)
      expect((await generate({ rls: isolating('a', 'b'), folder })).pending).to.equal(false)
    })

    const conflict = (text: string) => `<<<<<<< HEAD\n${text}=======\n${text}>>>>>>> other\n`
    const damage: Record<string, [spoil: () => unknown, code: string, says: string]> = {
      'a lock that is cut short': [() => edit(LOCK, (text) => text.slice(0, 200)), 'LOCK', 'version control'],
      'a lock of another shape': [
        () => edit(LOCK, () => '{ "version": 1, "migration": "x", "state": [] }'),
        'LOCK',
        'damaged',
      ],
      'a lock that is null': [() => edit(LOCK, () => 'null'), 'LOCK', 'damaged'],
      'a newer lock': [() => edit(LOCK, () => '{ "version": 3 }'), 'LOCK', 'Upgrade kysely-rls'],
      'an edited lock': [
        () => edit(LOCK, (text) => text.replace('"forced": true', '"forced": false')),
        'LOCK',
        'edited or merged',
      ],
      'a lock with a conflict': [() => edit(LOCK, conflict), 'LOCK', 'merge conflict. After a merge'],
      'a missing lock': [() => rmSync(path(LOCK)), 'LOCK', 'is missing'],
      'a missing last file': [() => rmSync(path(SECOND)), 'LOCK', `records ${SECOND}, which is not`],
      'a missing first file': [() => rmSync(path(FIRST)), 'LOCK', 'does not follow from an empty folder'],
      'a file with a conflict': [() => edit(SECOND, conflict), 'MIGRATION', 'merge conflict'],
      'a file that is cut short': [
        () => edit(SECOND, (text) => text.slice(0, -40)),
        'MIGRATION',
        'cut short',
      ],
      'an empty file': [() => edit(SECOND, () => ''), 'MIGRATION', 'lacks the line'],
      'a newer file': [
        () => edit(SECOND, (text) => text.replace('format 2', 'format 3')),
        'MIGRATION',
        'Upgrade',
      ],
      'a way down that psql would run': [
        () => edit(SECOND, (text) => text.replace('-- revoke', 'revoke')),
        'MIGRATION',
        'psql would run',
      ],
    }
    for (const [what, [spoil, code, says]] of Object.entries(damage)) {
      it(`refuses ${what}, and writes nothing`, async () => {
        spoil()
        const before = filesOf(folder)
        const error = await rejection(generate({ rls: isolating('c'), folder }))
        expect(error.code).to.equal(`RLS_${code}_INVALID`)
        expect(error.message).to.include(says).and.include(folder)
        expect(filesOf(folder)).to.eql(before)
      })
    }

    it('refuses two branches’ files, whichever lock was kept, and its way out works', async () => {
      const branch = tempFolder()
      for (const file of [LOCK, FIRST, SECOND]) copyFileSync(path(file), join(branch, file))
      await generate({ rls: isolating('a', 'b', 'ours'), folder, name: 'ours' })
      await generate({ rls: isolating('a', 'b', 'theirs'), folder: branch, name: 'theirs' })
      const merged = isolating('a', 'b', 'ours', 'theirs')
      for (const file of ['0003_theirs.rls.sql', LOCK]) {
        copyFileSync(join(branch, file), path(file))
        const error = await rejection(generate({ rls: merged, folder }))
        expect(error.code).to.equal('RLS_LOCK_INVALID')
        expect(error.message).to.include('0003_theirs.rls.sql does not follow from 0003_ours.rls.sql')
      }
      rmSync(path('0003_ours.rls.sql'))
      const { name, changes } = await generate({ rls: merged, folder })
      expect([name, new Set(changes.map(({ object }) => object))]).to.eql([
        '0004__rls',
        new Set(['public.ours']),
      ])
    })
  })
})
