import { randomUUID } from 'node:crypto'
import { expect } from 'chai'
import { SignJWT } from 'jose'
import { createRls } from '../../lib/index.js'
import { readPage } from '../docs/page.js'
import { migrateTo } from '../support/migrate.js'
import { type ScratchDatabase, scratchDatabase } from '../support/scratch-database.js'
import { nextApp, until } from './next-app.js'

const SECRET = randomUUID()

const LAYOUT = `export default function Layout({ children }: { children: React.ReactNode }) {
  return <html lang="en"><body>{children}</body></html>
}`

const RAW_ROUTE = `import { sql } from 'kysely'
import { getContext } from '@/lib/auth'
import { db } from '@/lib/db'
import { rls } from '@/lib/rls'

export async function GET() {
  const { rows } = await rls.run(await getContext(), () => sql\`select body from notes order by id\`.execute(db))
  return Response.json(rows)
}`

function replaced(text: string, part: string, replacement: string) {
  expect(text).to.include(part)
  return text.replaceAll(part, replacement)
}

/** The files of docs/nextjs.md, and the same app once more under /no-id, with no id in its registry. */
function appFiles(role: string) {
  const blocks = readPage('docs/nextjs.md').blocks.map(({ code }) => [code.match(/^\/\/ (\S+)/)![1], code])
  const files = { ...Object.fromEntries(blocks), 'app/api/raw/route.ts': RAW_ROUTE }
  // Roles span the cluster, which other specs share.
  files['lib/rls.ts'] = replaced(files['lib/rls.ts'], 'shop_user', role)
  for (const [file, code] of Object.entries<string>(files)) {
    files[file.replace('/', '/no-id/')] = code.replaceAll('@/lib/', '@/lib/no-id/')
  }
  files['lib/no-id/rls.ts'] = replaced(files['lib/rls.ts'], "id: 'shop', ", '')
  files['lib/no-id/db.ts'] = replaced(files['lib/db.ts'], 'database', 'databaseWithoutId')
  return { ...files, 'app/layout.tsx': LAYOUT }
}

describe("the manual's Next.js app", function () {
  this.timeout(300_000)
  let database: ScratchDatabase
  let app, files, server

  async function get(path: string, org?: number, user = 3 - (org ?? 0)) {
    const token = await new SignJWT({ org, sub: `${user}` })
      .setProtectedHeader({ alg: 'HS256' })
      .sign(new TextEncoder().encode(SECRET))
    const response = await fetch(server.origin + path, { headers: org ? { cookie: `token=${token}` } : {} })
    const notes = [...new Set((await response.text()).match(/note-of-\d/g))]
    return response.ok ? notes : response.status
  }

  async function expectOwnRows(...paths: string[]) {
    for (const path of paths) {
      const answers = await Promise.all([1, 2, undefined, 2, 1].map((org) => get(path, org)))
      expect(answers, `${path}\n${server.printed()}`).to.eql([
        ['note-of-1'],
        ['note-of-2'],
        [],
        ['note-of-2'],
        ['note-of-1'],
      ])
    }
  }

  async function expectError(path: string, message: string) {
    const before = server.printed().length
    expect(await get(path, 1), path).to.equal(500)
    await until(() => server.printed().includes(message, before), server.printed)
  }

  before(async () => {
    database = await scratchDatabase()
    await database.query(`
      create table notes (id integer primary key, org_id integer not null, body text not null);
      insert into notes values (1, 1, 'note-of-1'), (2, 2, 'note-of-2')`)
    const rls = createRls<any>({ role: database.role('app') }).withContext({ orgId: 'integer' })
    rls.table('notes').isolateBy('org_id', 'orgId')
    await migrateTo(database, rls)
    files = appFiles(database.role('app'))
    app = await nextApp(files, { DATABASE_URL: database.url, TOKEN_SECRET: SECRET })
  })

  afterEach('reaches nothing but loopback, and asks for no package', () => {
    expect(app.addresses()).to.include(new URL(database.url).host)
    expect(app.addresses().filter((address) => !address.startsWith('127.0.0.1:'))).to.eql([])
    expect(app.registryRequests).to.eql([])
  })

  after(async () => {
    await app?.remove()
    await database.drop()
  })

  describe('built', () => {
    before(async () => {
      await app.build()
      server = await app.serve('start')
    })
    after(() => server?.stop())

    // The page comes first, so the dialect holds the page's copy of the registry.
    it('gives each tenant its rows in a page and in route handlers', async () => {
      await expectOwnRows('/notes', '/api/notes', '/api/raw')
    })

    it('says that the id is missing where it is, also for raw SQL', async () => {
      await expectOwnRows('/no-id/notes')
      await expectError('/no-id/api/notes', 'createRls({ id')
      await expectError('/no-id/api/raw', 'createRls({ id')
    })
  })

  describe('in development', () => {
    before(async () => {
      server = await app.serve('dev')
    })
    after(() => server?.stop())

    /** Gives the registry new fields, and waits until the route refuses a user that it took before. */
    async function reload(folder: string, lastUser: number, more = '') {
      const fields = `${more}userId: { type: 'integer', schema: { maximum: ${lastUser} } }, orgId: 'integer',`
      const before = server.printed().length
      const file = `lib${folder}/rls.ts`
      app.write(file, replaced(files[file], "orgId: 'integer',\n  userId: 'integer',", fields))
      await until(async () => {
        await get(`${folder}/api/notes`, 1, lastUser + 1)
        return server.printed().includes(`must be <= ${lastUser}`, before)
      }, server.printed)
    }

    it('keeps each tenant to its rows across a reload that reorders the fields', async () => {
      await expectOwnRows('/api/notes')
      await reload('', 90)
      await expectOwnRows('/api/notes', '/api/raw', '/notes')
    })

    it('asks for a restart after a reload that adds a field', async () => {
      await expectOwnRows('/api/notes')
      await reload('', 80, "team: { type: 'text', optional: true }, ")
      await expectError('/api/notes', 'they differ in their context fields: "team"')
    })

    it('works without an id until the first reload, and then says that it is missing', async () => {
      await expectOwnRows('/no-id/api/notes')
      await reload('/no-id', 70)
      await expectError('/no-id/api/notes', 'createRls({ id')
    })
  })
})
