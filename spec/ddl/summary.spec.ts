import { expect } from 'chai'
import { sql } from 'kysely'
import { describeChanges, formatChanges } from '../../lib/ddl/describe-changes.js'
import { diffStates, EMPTY_STATE } from '../../lib/ddl/diff-states.js'
import { createRls } from '../../lib/index.js'
import { registryOf } from '../../lib/policy/registry.js'
import { MEMBERSHIP, teamRegistry } from '../policy/team-app.js'

type Declare = (rls: any) => unknown
type Version = Declare | { declare?: Declare; options?: object; fields?: object }

const notes: Declare = (rls) => rls.table('notes').isolateBy('org_id', 'orgId')
const FIELDS = { orgId: 'integer', userId: 'integer' }

function state(version: Version) {
  const {
    declare = notes,
    options = {},
    fields = FIELDS,
  } = typeof version === 'function' ? { declare: version } : version
  const rls = createRls<any>({ role: 'app', ...options }).withContext(fields as any)
  declare(rls)
  return registryOf(rls).compiled().state
}

const changes = (before: Version, after: Version) => describeChanges(diffStates(state(before), state(after)))
const marked = (before: Version, after: Version) =>
  changes(before, after).flatMap(({ object, widens }) => (widens ? object : []))
const breaks = (before: Version, after: Version) => [
  ...new Set(changes(before, after).flatMap((change) => change.breaks ?? [])),
]

describe('the mark on a change that may widen access', () => {
  it('is on no line of a first migration that only isolates, and once on each exception', () => {
    const options = { bypass: { role: 'admin', by: 'policies' }, readers: ['backup'] }
    const { rls } = teamRegistry({ role: (name) => name } as any, options)
    rls.table('countries').unprotected()
    rls.table('news').permissive('everybody', { for: 'select', using: sql`published` })
    const all = describeChanges(diffStates(EMPTY_STATE, registryOf(rls).compiled().state))
    expect(all.length).to.be.above(70)
    expect(all.filter(({ widens }) => widens).map(({ object }) => object)).to.eql([
      'admin',
      'public.countries',
      'public.news',
      'public.templates',
      'backup',
    ])
    expect(all.filter((change) => change.breaks)).to.eql([])
    expect(formatChanges(all))
      .to.include('a row goes with its parent in public.projects')
      .and.include('only the tenants that the caller belongs to in public.members')
      .and.include('rows outside the boundary may be read too')
      .and.include('update (name)')
  })

  const isolate =
    (options: object, table = 'notes'): Declare =>
    (rls) =>
      rls.table(table).isolateBy('org_id', 'orgId', options)
  const columns = (update: string[]) => (rls) => (notes(rls) as any).columns({ update })
  const members = (options: object) => (rls) => rls.membership('members', { ...MEMBERSHIP, ...options })
  const granting = (grants: object) => (rls) => [notes(rls), rls.grant(grants)]
  const through =
    (...parents: string[]) =>
    (rls) => {
      notes(rls)
      for (const column of parents) rls.table('links').isolateThrough(column, 'notes.id')
    }
  const shared = isolate({ alsoVisible: (eb) => eb('org_id', 'is', null) })
  const helper =
    (body: string, definer = false) =>
    (rls) =>
      rls.function('helper', { returns: 'boolean', definer, body: () => sql.raw(body) })

  const oneWay: Record<string, [narrow: Version, wide: Version, on: string]> = {
    'more commands': [isolate({ allow: 'select' }), notes, 'public.notes'],
    'more columns': [columns(['body']), columns(['body', 'title']), 'public.notes'],
    'no limit on columns': [columns(['body']), notes, 'public.notes'],
    'one parent less': [through('from_id', 'to_id'), through('from_id'), 'public.links'],
    'a bypass role': [notes, { options: { bypass: { role: 'admin' } } }, 'admin'],
    'a function to execute': [notes, granting({ functions: ['f()'] }), 'public.f()'],
    'a schema to use': [notes, granting({ schemas: ['extensions'] }), 'extensions'],
    'a definer function': [() => {}, helper('select true', true), 'public.helper()'],
  }
  for (const [what, [narrow, wide, on]] of Object.entries(oneWay)) {
    it(`is on one line for ${what}, and on none for the reverse`, () => {
      expect([marked(narrow, wide), marked(wide, narrow)]).to.eql([[on], []])
    })
  }

  const wider: Record<string, [Version, Version, on: string]> = {
    alsoVisible: [notes, shared, 'public.notes'],
    'a reader': [notes, { options: { readers: ['backup'] } }, 'backup'],
    'a bypass by policies': [notes, { options: { bypass: { role: 'admin', by: 'policies' } } }, 'admin'],
    'managers of a lower rank': [members({}), members({ managedBy: 'member' }), 'public.members'],
    'a membership that counts more rows': [
      members({ rank: undefined, managedBy: undefined }),
      members({ rank: undefined, managedBy: undefined, where: undefined }),
      'public.rls_members_tenants()',
    ],
    "a function's new body": [helper('select false'), helper('select true'), 'public.helper()'],
    'a renamed table that allows more': [isolate({ allow: 'select' }), isolate({}, 'memos'), 'public.memos'],
    'grants that the registry takes over': [{ options: { grants: false } }, notes, 'app'],
  }
  for (const [what, [before, after, on]] of Object.entries(wider)) {
    it(`is on ${what}`, () => {
      expect([...new Set(marked(before, after))]).to.eql([on])
    })
  }

  it('is not on a rename, a new isolated table or a sequence', () => {
    const added: Declare = (rls) => [granting({ sequences: ['numbers'] })(rls), isolate({}, 'tasks')(rls)]
    expect([marked(notes, isolate({}, 'memos')), marked(notes, added)]).to.eql([[], []])
  })

  describe('for a table that another policy reads', () => {
    const readable = (rls) => rls.table('bans').permissive('read', { for: 'select', using: sql`true` })
    const closed = (rls) => rls.table('bans')
    const reading = (using: any, bans: Declare) => (rls) => {
      bans(rls)
      const condition = typeof using === 'string' ? sql.raw(using) : using(rls)
      rls.table('notes').isolateBy('org_id', 'orgId').restrictive('not_banned', { using: condition })
    }
    const notExists = () => (eb, ctx) =>
      eb.not(eb.exists(eb.selectFrom('bans').select('user_id').where('user_id', '=', ctx.userId)))

    const negations = {
      'not exists': notExists,
      'not in': 'author not in (select user_id from bans)',
      '<> all': 'author <> all (select user_id from bans)',
      'a count': '(select count(*) from bans) = 0',
      'is false': 'exists (select from bans) is false',
      'an outer join': 'exists (select from users left join bans on true where bans.user_id is null)',
      "the registry's function": (rls) => {
        const banned = rls.function('banned', {
          returns: 'boolean',
          body: () => sql`select exists (select from public.bans)`,
        })
        return (eb) => eb.not(banned())
      },
    }
    for (const [how, using] of Object.entries(negations)) {
      it(`is on the loss of its select policy under ${how}`, () => {
        const [change, ...rest] = changes(reading(using, readable), reading(using, closed))
        expect([change!.widens, rest]).to.eql([true, []])
        expect(change!.description).to.include('policy not_banned of public.notes')
      })
    }

    it('is on a new restrictive policy, and on its first protection', () => {
      const limited = (rls) => readable(rls).restrictive('recent', { using: sql`recent` })
      const open = (rls) => rls.table('bans').unprotected()
      for (const before of [readable, open, () => {}]) {
        const all = changes(reading(notExists, before), reading(notExists, limited))
        const told = all.filter(({ description }) => description.includes('not_banned'))
        expect(told.map(({ object, widens }) => [object, widens])).to.eql([['public.bans', true]])
      }
    })

    it('is not on a policy that only checks writes', () => {
      const checked = (rls) => readable(rls).restrictive('recent', { withCheck: sql`recent` })
      expect(marked(reading(notExists, readable), reading(notExists, checked))).to.eql([])
    })

    it('is not there under references(), which admits less when it sees less', () => {
      const referring = (bans: Declare) => (rls) => {
        bans(rls)
        rls.table('notes').isolateBy('org_id', 'orgId').references('ban_id', 'bans.id')
      }
      const limited = (rls) => readable(rls).restrictive('recent', { using: sql`recent` })
      expect(marked(referring(readable), referring(limited))).to.eql([])
    })

    it('is not there under a plain `exists` or `in`', () => {
      for (const using of [
        'not locked and exists (select from bans)',
        'author in (select user_id from bans)',
      ])
        expect(marked(reading(using, readable), reading(using, closed))).to.eql([])
    })
  })
})

describe('a change that may break the running release', () => {
  const byTenant = (tenantId: unknown) => ({
    fields: { tenantId },
    declare: (rls) => rls.table('notes').isolateBy('org_id', 'tenantId'),
  })
  const member = (field: string) => ({
    fields: { [field]: 'integer' },
    declare: (rls) => rls.membership('members', { ...MEMBERSHIP, field }),
  })
  const echo = (returns: string) => (rls) => rls.function('echo', { returns, body: () => sql`select null` })
  const then = (more: (table: any) => unknown) => (rls) => more(notes(rls))

  const cases: Record<string, [Version, Version, string]> = {
    'a renamed field': [notes, byTenant('integer'), 'does not set rls.tenant_id will get no rows'],
    "a membership's renamed field": [member('userId'), member('accountId'), 'does not set rls.account_id'],
    'a retyped field': [notes, { fields: { orgId: 'uuid' } }, 'sets rls.org_id as integer, not uuid'],
    'a restriction on one more field': [
      notes,
      then((table) => table.restrictive('own', { using: (eb, ctx) => eb('author', '=', ctx.userId) })),
      'does not set rls.user_id',
    ],
    'another role': [notes, { options: { role: 'next' } }, 'switches to the role app'],
    'no more bypass role': [{ options: { bypass: { role: 'admin' } } }, notes, 'switches to the role admin'],
    'no more bypass by the setting': [{ options: { bypass: 'setting' } }, notes, 'bypasses by the setting'],
    'a table that leaves': [notes, () => {}, 'uses it under this name'],
    'a closed command': [
      notes,
      (rls) => rls.table('notes').isolateBy('org_id', 'orgId', { allow: ['select', 'insert', 'update'] }),
      'needs delete',
    ],
    'a hidden column': [notes, then((table) => table.columns({ select: ['id'] })), 'other columns than id'],
    'a default that goes': [
      (rls) => rls.table('notes').isolateBy('org_id', 'orgId', { default: true }),
      notes,
      'leaves org_id out of its inserts',
    ],
    'a table that was shared': [(rls) => rls.table('notes').unprotected(), notes, 'without a context'],
    "a function's types": [echo('integer'), echo('text'), 'calls it itself'],
    'a grant that goes': [
      (rls) => rls.grant({ sequences: ['numbers'] }),
      () => {},
      'uses it will be refused',
    ],
  }
  for (const [what, [before, after, says]] of Object.entries(cases)) {
    it(`is told of ${what}`, () => {
      expect(breaks(before, after).join('\n')).to.include(says)
    })
  }

  const harmless: Record<string, Version> = {
    'a new table': (rls) => [notes(rls), rls.table('tasks').isolateBy('author', 'userId')],
    'a rule on the row': then((table) => table.restrictive('open', { using: sql`not locked` })),
    'a wider type': { fields: { orgId: 'bigint' } },
    'a renamed field that keeps its setting': byTenant({ type: 'integer', setting: 'rls.org_id' }),
    'a bypass by policies and a reader': {
      options: { bypass: { role: 'admin', by: 'policies' }, readers: ['backup'] },
    },
  }
  for (const [what, after] of Object.entries(harmless)) {
    it(`is not told of ${what}`, () => {
      expect(breaks(notes, after)).to.eql([])
    })
  }

  it('ends the summary, once for each cause', () => {
    const both = (field: string) => ({
      fields: { [field]: 'integer' },
      declare: (rls) => ['notes', 'tasks'].map((table) => rls.table(table).isolateBy('org_id', field)),
    })
    expect(
      formatChanges(changes(both('orgId'), both('tenantId')))
        .split('\n')
        .slice(-5, -1),
    ).to.eql([
      'This may break the release that is still running when you migrate:',
      '  A release that does not set rls.tenant_id will get no rows, with no error, or be refused.',
      '    public.notes',
      '    public.tasks',
    ])
  })
})
