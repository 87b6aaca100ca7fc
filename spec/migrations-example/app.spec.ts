import { randomBytes } from 'node:crypto'
import { createServer } from 'node:http'
import { createRequire } from 'node:module'
import { expect } from 'chai'
import { UnsecuredJWT } from 'jose'
import { audit, check } from '../../lib/inspect/index.js'
import { generate, migrate } from '../../lib/migration/index.js'
import { createApp } from '../../migrations-example/app.js'
import { rls } from '../../migrations-example/rls.js'
import { ACME, CONTEXTS, GLOBEX, PROJECTS } from '../../migrations-example/scratch/seed.js'
import { type Example, setUpExample } from '../../migrations-example/scratch/set-up-example.js'
import { issueToken } from '../../migrations-example/tokens.js'
import { listen, type Site } from '../http/sockets.js'
import { queryUrl } from '../support/scratch-database.js'
import { serverUrl } from '../support/server.js'
import { skip } from '../support/skip.js'

const { acmeAdmin, acmeMember, acmeOwner, globexAdmin } = CONTEXTS
const folder = 'migrations-example/migrations'

function needsExpress5(context) {
  const { version } = createRequire(import.meta.url)('express/package.json')
  if (version.startsWith('4.')) skip(context, 'the example leaves the errors of async handlers to Express 5')
}

describe('migrations-example', () => {
  const secret = randomBytes(32)
  let example: Example
  let site: Site

  before(async () => {
    example = await setUpExample(await serverUrl())
    site = await listen(createServer(createApp(example.db, secret)))
  })
  after(async () => {
    await site.close()
    await example.drop()
  })

  async function call(who, line: string, body?: object) {
    const [method, path] = line.split(' ')
    const token = typeof who === 'object' ? await issueToken(who, secret) : who
    const response = await fetch(`http://127.0.0.1:${site.port}${path}`, {
      method,
      headers: { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) },
      body: JSON.stringify(body),
    })
    return { status: response.status, json: (await response.json().catch(() => undefined)) as any }
  }
  const names = async (who, path: string) => (await call(who, `GET ${path}`)).json.map(({ name }) => name)

  it('has committed every migration, matches its database, and passes the audit', async () => {
    expect((await generate({ rls, folder, check: true })).pending).to.equal(false)
    expect(await check({ db: example.owner, rls })).to.eql([])
    const { findings } = await audit({ db: example.owner, rls })
    expect(findings.filter(({ severity }) => severity !== 'info')).to.eql([])
  })

  it('has an owner that is no superuser, and a login that is neither and holds no rights itself', async () => {
    const facts = `select rolsuper or rolbypassrls as exempt, pg_has_role(relowner, 'member') as owns,
        has_table_privilege(pg_class.oid, 'select') as reads
      from pg_roles, pg_class where rolname = current_user and relname = 'projects'`
    expect(await queryUrl(example.ownerUrl, facts)).to.eql([{ exempt: false, owns: true, reads: true }])
    expect(await queryUrl(example.appUrl, facts)).to.eql([{ exempt: false, owns: false, reads: false }])
  })

  it("shows members their own organisation's rows", async () => {
    expect(await names(acmeMember, '/projects')).to.eql(['Merger', 'Website'])
    expect(await names(globexAdmin, '/projects')).to.eql(['Manual', 'Reactor'])
    expect(await names(globexAdmin, '/members')).to.eql(['Globex admin'])
    const comments = `GET /projects/${PROJECTS.globexReactor}/comments`
    expect((await call(globexAdmin, comments)).json).to.have.length(1)
    expect((await call(acmeAdmin, comments)).json).to.eql([])
  })

  it('shows visitors, and the holder of a token who is no longer a member, public rows alone', async () => {
    expect(await names(undefined, `/public/${ACME}/projects`)).to.eql(['Website'])
    expect(await names(undefined, `/public/${GLOBEX}/projects`)).to.eql(['Manual'])
    expect(await names({ orgId: ACME, userId: 3 }, '/projects')).to.eql(['Website'])
    expect(await names({ orgId: ACME, userId: 3 }, '/members')).to.eql([])
    expect((await call(undefined, 'GET /public/acme/projects')).status).to.equal(400)
  })

  it('takes no tenant from a token that it did not sign', async () => {
    const unsigned = new UnsecuredJWT({ identity: acmeAdmin })
      .setAudience('tracker')
      .setExpirationTime('1h')
      .encode()
    for (const token of [undefined, 'junk', unsigned, await issueToken(acmeAdmin, randomBytes(32))]) {
      expect((await call(token, 'GET /projects')).status).to.equal(401)
    }
  })

  it('bypasses for support staff alone', async function () {
    needsExpress5(this)
    expect(await names({ support: true }, '/admin/projects')).to.eql([
      'Merger',
      'Website',
      'Manual',
      'Reactor',
    ])
    expect((await call(acmeAdmin, 'GET /admin/projects')).status).to.equal(403)
    expect((await call(undefined, 'GET /admin/projects')).status).to.equal(401)
  })

  it("lets admins alone add a project, under a name that another organisation's may have", async function () {
    needsExpress5(this)
    const add = (who, name) => call(who, 'POST /projects', { name })
    expect(await add(acmeMember, 'Reactor')).to.deep.nested.include({
      status: 403,
      'json.code': 'RLS_REFUSED',
    })
    expect(await add(acmeAdmin, 'Reactor')).to.deep.nested.include({ status: 201, 'json.org_id': ACME })
    expect([(await add(acmeAdmin, 'Reactor')).status, (await add(acmeAdmin, 5)).status]).to.eql([409, 400])
    await rls.run(acmeAdmin, () => example.db.deleteFrom('projects').where('name', '=', 'Reactor').execute())
  })

  it("lets members comment on their organisation's projects, and delete their own comments", async function () {
    needsExpress5(this)
    const comment = (project) => call(acmeMember, `POST /projects/${project}/comments`, { body: 'Hello' })
    expect([(await comment(PROJECTS.globexManual)).status, (await comment('x')).status]).to.eql([404, 400])
    const { json } = await comment(PROJECTS.acmeMerger)
    const statuses: number[] = []
    for (const who of [globexAdmin, acmeAdmin, acmeMember]) {
      statuses.push((await call(who, `DELETE /comments/${json.id}`)).status)
    }
    expect(statuses).to.eql([404, 404, 204])
  })

  it("lets members add tasks to their own projects, and visitors read a public project's", async function () {
    needsExpress5(this)
    const visitor = { orgId: ACME, userId: 3 }
    const titles = async (who, project) =>
      (await call(who, `GET /projects/${project}/tasks`)).json.map(({ title }) => title)
    const add = async (who, project) =>
      (await call(who, `POST /projects/${project}/tasks`, { title: 'Plan' })).status
    expect(await add(acmeMember, PROJECTS.acmeMerger)).to.equal(201)
    expect(await add(acmeMember, PROJECTS.globexManual)).to.equal(403)
    expect(await add(visitor, PROJECTS.acmeWebsite)).to.equal(403)
    expect(await titles(acmeAdmin, PROJECTS.acmeMerger)).to.have.members(['Call the bank', 'Plan'])
    expect(await titles(visitor, PROJECTS.acmeMerger)).to.eql([])
    expect(await titles(visitor, PROJECTS.acmeWebsite)).to.eql(['Enlarge the logo'])
  })

  it('shows each organisation its own templates and the shared one', async () => {
    expect(await names(acmeMember, '/templates')).to.eql(['Blank', 'Takeover'])
    expect(await names(globexAdmin, '/templates')).to.eql(['Blank', 'Inspection'])
  })

  it('lets admins invite and promote up to their own rank, and the invited user alone accept, once', async function () {
    needsExpress5(this)
    const guest = { orgId: ACME, userId: 7 }
    const status = async (who, line, body?) => (await call(who, line, body)).status
    const invite = (who, role) => status(who, 'POST /invitations', { user_id: 7, name: 'Guest', role })
    const accept = (who) => status(who, `POST /invitations/${ACME}/accept`)
    const rank = (who, user, role) => status(who, `PATCH /members/${user}`, { role })
    expect([await invite(acmeMember, 'member'), await invite(acmeAdmin, 'owner')]).to.eql([403, 403])
    expect(await invite(acmeAdmin, 'member')).to.equal(201)
    expect(await names(guest, '/invitations')).to.eql(['Guest'])
    expect(await names(acmeMember, '/invitations')).to.eql([])
    expect([await accept(globexAdmin), await accept(guest), await accept(guest)]).to.eql([404, 200, 404])
    expect(await names(guest, '/projects')).to.eql(['Merger', 'Website'])

    expect([await rank(guest, 7, 'admin'), await rank(acmeAdmin, 7, 'owner')]).to.eql([404, 403])
    expect([await rank(acmeAdmin, 7, 'admin'), await rank(acmeOwner, 7, 'owner')]).to.eql([204, 204])
    expect(await rank(acmeAdmin, 7, 'member')).to.equal(404)
  })

  it('migrates all the way down, and up again', async () => {
    const { owner: db, applied, ownerUrl } = example
    for (const _ of applied) await migrate({ db, rls, folder, action: 'down' })
    expect(await queryUrl(ownerUrl, "select from pg_tables where tablename = 'projects'")).to.eql([])
    await migrate({ db, rls, folder })
    expect(await check({ db, rls })).to.eql([])
  })
})
