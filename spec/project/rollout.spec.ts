import { expect } from 'chai'
import { Kysely, PostgresDialect } from 'kysely'
import { createRls, RlsDialect } from '../../lib/index.js'
import { check } from '../../lib/inspect/index.js'
import { generate, migrate } from '../../lib/migration/index.js'
import { tempFolder } from '../support/migrate.js'
import { scratchDatabase } from '../support/scratch-database.js'

type Stage = 'open' | 'protected' | 'forced'

const ORGS = [1, 2, 3]
const REQUESTS_IN_EACH_STEP = 6

/** One request of the app, with the `where` that it has always had. It throws if any result is wrong. */
async function request({ db, rls }, orgId: number) {
  const work = async () => {
    const projects = await db.selectFrom('projects').select('id').where('org_id', '=', orgId).execute()
    expect(projects).to.eql([{ id: orgId }])
    // The two tables are written in the other order than a migration locks them.
    await db.transaction().execute(async (trx) => {
      await trx.insertInto('tasks').values({ project_id: orgId }).returning('id').executeTakeFirstOrThrow()
      const { done } = await trx
        .updateTable('projects')
        .set((eb) => ({ done: eb('done', '+', 1) }))
        .where('id', '=', orgId)
        .returning('done')
        .executeTakeFirstOrThrow()
      const tasks = await trx.selectFrom('tasks').select('id').where('project_id', '=', orgId).execute()
      expect(tasks).to.have.length(done)
    })
  }
  const everyOrg = async () =>
    expect(await db.selectFrom('projects').select('id').execute()).to.have.length(ORGS.length)
  await (rls ? rls.run({ orgId }, work) : work())
  await (rls ? rls.bypass(everyOrg) : everyOrg())
}

/** Keeps requests running on a release until it is stopped. */
function serve(release) {
  const failures: unknown[] = []
  let served = 0
  let running = true
  const clients = [0, 1].map(async (client) => {
    for (let turn = client; running; turn++) {
      await request(release, ORGS[turn % ORGS.length]).catch((error) => failures.push(error))
      served++
    }
  })
  return {
    ...release,
    async servesMore() {
      const goal = served + REQUESTS_IN_EACH_STEP
      while (served < goal) await new Promise((resolve) => setTimeout(resolve, 5))
      expect(failures).to.eql([])
    },
    async stop() {
      running = false
      await Promise.all(clients)
      await release.db.destroy()
      expect(failures).to.eql([])
      return served
    },
  }
}

describe('a rollout under load', function () {
  this.timeout(120_000)

  for (const login of ['the owner', 'a member of the owner until it enforces']) {
    it(`fails no request and gives no wrong result, there and back, as ${login}`, async () => {
      const scratch = await scratchDatabase('owner')
      await scratch.query(`
        create table projects (id integer primary key, org_id integer not null, done integer not null default 0);
        create table tasks (id serial primary key, project_id integer not null references projects);
        insert into projects values (1, 1), (2, 2), (3, 3)`)
      const app = login === 'the owner' ? undefined : await scratch.createLogin('web')
      const [owner, role, bypass] = ['owner', 'user', 'bypass'].map(scratch.role)
      const asAdmin = async (text: string) => app && (await scratch.admin(text))
      await asAdmin(`grant ${owner} to ${app?.name}`)

      const registry = (projects: Stage, tasks: Stage) => {
        const rls = createRls<any>({ role, bypass: { role: bypass, by: 'policies' } }).withContext({
          orgId: 'integer',
        })
        rls.table('projects', { force: projects === 'forced' }).isolateBy('org_id', 'orgId')
        if (tasks === 'open') rls.table('tasks').unprotected({ for: 'all' })
        else rls.table('tasks', { force: tasks === 'forced' }).isolateThrough('project_id', 'projects.id')
        return rls
      }
      const pool = () => scratch.pool({ connectionString: app?.url ?? scratch.url, max: 2 })
      const observed: unknown[] = []
      const old = () => ({ db: new Kysely({ dialect: new PostgresDialect({ pool: pool() }) }) })
      const enforcing = (rls, more = {}) => ({
        rls,
        db: new Kysely({ dialect: new RlsDialect({ pool: pool(), rls, ...more }) }),
      })
      const observing = (rls) => enforcing(rls, { observe: (report) => observed.push(report) })

      const live = new Set<any>()
      let served = 0
      const settle = () => Promise.all([...live].map((release) => release.servesMore()))
      const start = async (release) => {
        const serving = serve(release)
        live.add(serving)
        await settle()
        return serving
      }
      const stop = async (...releases) => {
        for (const release of releases) if (live.delete(release)) served += await release.stop()
      }
      const [db, folder] = [scratch.kysely(), tempFolder()]
      const up = async (rls) => {
        await generate({ rls, folder })
        await migrate({ db, rls, folder })
        await settle()
        return rls
      }
      const down = async () => {
        await migrate({ db, rls: registry('forced', 'forced'), folder, action: 'down' })
        await settle()
      }
      const unfiltered = ({ db, rls }, table) =>
        rls.run({ orgId: 1 }, () =>
          db
            .selectFrom(table)
            .select(table === 'tasks' ? 'project_id' : 'id')
            .distinct()
            .execute(),
        )

      try {
        const first = await start(old())
        const second = await start(observing(registry('protected', 'open')))
        const third = await start(enforcing(await up(registry('protected', 'open'))))
        expect([await unfiltered(third, 'projects'), (await unfiltered(third, 'tasks')).length]).to.eql([
          [{ id: 1 }],
          3,
        ])
        const fourth = await start(enforcing(await up(registry('protected', 'protected'))))
        expect(await unfiltered(fourth, 'tasks')).to.eql([{ project_id: 1 }])

        await stop(first, second)
        await asAdmin(`grant ${role}, ${bypass} to ${app?.name}; revoke ${owner} from ${app?.name}`)
        await up(registry('forced', 'protected'))
        const forced = await up(registry('forced', 'forced'))
        expect(await check({ db, rls: forced })).to.eql([])
        expect(await scratch.query('select from projects union all select from tasks')).to.eql([])

        await down()
        await down()
        await asAdmin(`grant ${owner} to ${app?.name}; revoke ${role}, ${bypass} from ${app?.name}`)
        await start(observing(registry('protected', 'open')))
        await start(old())
        await stop(fourth)
        await down()
        await stop(third)
        await down()
      } finally {
        await stop(...live)
      }
      expect(observed).to.eql([])
      expect(await scratch.query('select from tasks')).to.have.length(served)
      expect(await scratch.query('select from pg_class where relrowsecurity')).to.eql([])
      await scratch.drop()
    })
  }
})
