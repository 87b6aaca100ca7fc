import { expect } from 'chai'
import fc from 'fast-check'
import { check } from '../../lib/inspect/index.js'
import { registryOf } from '../../lib/policy/registry.js'
import type { PolicyState, SecurityState } from '../../lib/policy/security-state.js'
import { appDatabase } from './random-apps/app-database.js'
import { arbitraryApp } from './random-apps/arbitrary-app.js'
import { declareApp } from './random-apps/declare-app.js'

const seed = Number(process.env.PROPERTY_SEED ?? 1)
const APPS = fc.sample(arbitraryApp, {
  seed,
  numRuns: Number(process.env.PROPERTY_RUNS ?? 30),
  unbiased: true,
})

const inPolicies = (name: RegExp, change: (policy: PolicyState) => object) => (state: SecurityState) => ({
  ...state,
  tables: state.tables.map((table) => ({
    ...table,
    policies: table.policies.map((policy) =>
      name.test(policy.name) ? { ...policy, ...change(policy) } : policy,
    ),
  })),
})
const without = (name: RegExp, clause: 'using' | 'withCheck') =>
  inPolicies(name, (policy) => ({ [clause]: policy[clause] && String(policy.kind === 'restrictive') }))
const inListers = (text: RegExp) => (state: SecurityState) => ({
  ...state,
  functions: state.functions?.map((f) => (f.lists ? { ...f, body: f.body.replace(text, '') } : f)),
})

const REMOVALS: Record<string, (state: SecurityState) => SecurityState> = {
  "a field boundary's using": without(/^rls_isolate_org$/, 'using'),
  "a field boundary's check": without(/^rls_isolate_org$/, 'withCheck'),
  "a membership boundary's using": without(/_by_members$/, 'using'),
  "a membership boundary's check": without(/_by_members$/, 'withCheck'),
  "a parent boundary's using": without(/_through_[a-z]+$/, 'using'),
  "a parent boundary's check": without(/_through_[a-z]+$/, 'withCheck'),
  'the limit on reading beside shared rows': without(/^rls_isolate_.*_select$/, 'using'),
  'the ban on adding a shared row': without(/^rls_isolate_org.*_insert$/, 'withCheck'),
  'the ban on changing a shared row': without(/^rls_isolate_org.*_update$/, 'using'),
  'the ban on moving a row among the shared': without(/^rls_isolate_org.*_update$/, 'withCheck'),
  'the ban on deleting a shared row': without(/^rls_isolate_org.*_delete$/, 'using'),
  "the test that a new child's parent is not shared": inPolicies(/_through_.*_insert$/, ({ withCheck }) => ({
    withCheck: withCheck?.replace(/(_id") and \(.*\)\)(\)?)$/, (_, key) =>
      withCheck.startsWith('exists') ? `${key})` : `${key}))`,
    ),
  })),
  'the opening of shared rows': without(/^rls_visible_/, 'using'),
  'the opening for managers': without(/^rls_manage_/, 'using'),
  'the limit on whose rank is changed': without(/^rls_rank_update/, 'using'),
  'the limit on which rank is set': without(/^rls_rank_update/, 'withCheck'),
  'the limit on which rank is added': without(/^rls_rank_insert/, 'withCheck'),
  'the limit on which rank is removed': without(/^rls_rank_delete/, 'using'),
  "a membership's ranks": inListers(/and \S+"rank" in \(.*?\)/),
  "a membership's where": inListers(/and \(\S+"flag" = true\)/),
  'the policy of the bypass': without(/^rls_bypass$/, 'using'),
  'the policy of the readers': without(/^rls_read$/, 'using'),
  'the limits on columns': (state) => ({
    ...state,
    tables: state.tables.map((table) => ({
      ...table,
      grants: table.grants.map(({ role }) => ({
        role,
        privileges: ['select', 'insert', 'update', 'delete'],
      })),
    })),
  }),
}

describe('random apps of members, parents and shared rows', () => {
  let database: Awaited<ReturnType<typeof appDatabase>>
  before(async () => {
    database = await appDatabase()
  })
  after(() => database.scratch.drop())

  it('do what a plain model says, for every command and every caller', async () => {
    const counts = { reached: 0, empty: 0, refused: 0 }
    for (const [at, app] of APPS.entries()) {
      const rls = declareApp(app, database.scratch.role)
      await database.install(app, registryOf(rls).compiled().state)
      const which = `app ${at} of seed ${seed}: ${JSON.stringify(app)}`
      const difference = await database.compare(app, rls, counts)
      if (difference) expect.fail(`${JSON.stringify(difference)} in ${which}`)
      if (at % 5 === 0) expect(await check({ db: database.owner, rls }), which).to.deep.equal([])
    }
    for (const count of Object.values(counts)) expect(count).to.be.above(APPS.length * 50)
  })

  for (const [clause, remove] of Object.entries(REMOVALS)) {
    it(`differ from the model without ${clause}`, async () => {
      for (const app of APPS) {
        const rls = declareApp(app, database.scratch.role)
        const { state } = registryOf(rls).compiled()
        if (JSON.stringify(remove(state)) === JSON.stringify(state)) continue
        await database.install(app, remove(state))
        if (await database.compare(app, rls)) return
      }
      expect.fail('No app showed a difference.')
    })
  }
})
