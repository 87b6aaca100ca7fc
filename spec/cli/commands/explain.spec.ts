import { expect } from 'chai'
import { type NotesApp, notesApp } from '../../inspect/explain/notes-app.js'
import { runCli } from '../../support/run-cli.js'
import { scratchProject } from '../../support/scratch-project.js'

describe('kysely-rls explain', () => {
  const ann = ['--context', 'orgId=1', '--context', 'userId=1']
  let app: NotesApp
  let cwd
  const run = (words: string, more = ann, where = cwd) =>
    runCli(['explain', ...words.split(' '), ...more], { cwd: where, env: { DATABASE_URL: app.scratch.url } })

  before(async () => {
    app = await notesApp('owner', 'none')
    ;({ cwd } = scratchProject({
      'rls.config.ts': `import { CamelCasePlugin } from 'kysely'
        import { createRls } from 'kysely-rls'
        const rls = createRls({ role: '${app.role}', plugins: [new CamelCasePlugin()] })
          .withContext({ orgId: 'integer', userId: 'integer' })
        export default { rls, folder: 'migrations' }`,
    }))
  })
  after(() => app.scratch.drop())

  it('exits with 0 when allowed, and with 1 when refused', async () => {
    const allowed = await run('select teamNotes --key id=1')
    expect(allowed).to.include({ code: 0, stderr: '' })
    expect(allowed.stdout).to.match(/^ALLOWED: select on public.team_notes/)
    const refused = await run('update team_notes --key id=1 --values {"orgId":2}')
    expect(refused.code).to.equal(1)
    expect(refused.stdout).to.contain(
      '\n  false  restrictive rls_isolate_org_id, with check: org_id = ctx.orgId\n',
    )
  })

  const statements = [
    [
      'select teamNotes --key id=1 --columns id,orgId --lock',
      `select "id", "org_id" from T where "id" = '1' for update`,
    ],
    ['delete teamNotes --key id=1 --blind --returning id', 'delete from T returning "id"'],
    [
      'insert teamNotes --values body=a=b --on-conflict --returning',
      `insert into T ("body") values ('a=b') on conflict do nothing returning *`,
    ],
    [
      'insert teamNotes --set {"body":null}',
      'insert into T default values on conflict ("id") do update set "body" = null',
    ],
    [
      'insert teamNotes --on-conflict id --set-excluded body',
      'insert into T default values on conflict ("id") do update set "body" = excluded."body"',
    ],
  ]
  for (const [words, statement] of statements) {
    it(`reads ${words}`, async () => {
      const { stdout } = await run(`${words} --format json`)
      expect(JSON.parse(stdout).statement).to.equal(statement.replace('T', '"public"."team_notes"'))
    })
  }

  it('explains a hidden row for its owner or, without temporary tables, by way of a context that sees it', async () => {
    expect((await run('select teamNotes --key id=1 --anonymous', [])).stdout).to.contain('unset: orgId')
    await app.scratch.query(`do $$ begin
      execute format('revoke temporary on database %I from public, current_user', current_database()); end $$`)
    const blind = await run('select teamNotes --key id=1 --anonymous', [])
    expect(blind.code).to.equal(2)
    expect(blind.stderr).to.contain('--seen-by')
    const seen = await run('select teamNotes --key id=1 --anonymous --seen-by {"orgId":1,"userId":1}', [])
    expect(seen.code).to.equal(1)
    expect(seen.stdout).to.contain('unset: orgId')
  })

  it('needs no config for hand-written policies', async () => {
    const words = `insert team_notes --role ${app.role} --setting rls.org_id=1 --values org_id=`
    const { cwd: bare } = scratchProject()
    expect((await run(`${words}1`, [], bare)).code).to.equal(0)
    expect((await run(`${words}2`, [], bare)).code).to.equal(1)
  })

  const mistakes = [
    ['select teamNotes --key id=1', 'Say who asks'],
    ['merge teamNotes --anonymous', 'select, insert, update, delete'],
    ['select teamNotes --key 1 --anonymous', '--key takes name=value or a JSON object'],
    ['select teamNotes --key id=1 --key id=2 --anonymous', '--key gives "id" twice'],
    ['select teamNotes --key {"id":9007199254740993} --anonymous', 'JSON would round'],
    ['select teamNotes --key id=1 --context {"orgId":hunter2', '--context takes name=value'],
    ['select teamNotes --key id=1 --context orgId=hunter2', 'Invalid RLS context'],
    ['insert teamNotes --lock --anonymous', 'has no option "lock"'],
  ]
  for (const [words, message] of mistakes) {
    it(`exits with 2 on ${words}`, async () => {
      const { code, stdout, stderr } = await run(words, [])
      expect(stderr).to.contain(message).and.not.contain('hunter2')
      expect({ code, stdout }).to.eql({ code: 2, stdout: '' })
    })
  }
})
