import { expect } from 'chai'
import { sql } from 'kysely'
import { createRls } from '../../lib/index.js'
import { rejection } from '../support/rejection.js'
import { MEMBERSHIP } from './team-app.js'

const registry = (options: object = { role: 'app' }): any =>
  createRls<any>(options).withContext({ orgId: 'uuid', userId: 'integer', teams: 'integer[]' })
const members = (rls, options = {}) => rls.membership('members', { ...MEMBERSHIP, ...options })
const child = (rls, parent = 'projects.id') => rls.table('tasks').isolateThrough('project_id', parent)
const ranks = (order) => (rls) => members(rls, { rank: { column: 'role', order } })
const asking = (ask) => (rls) => {
  const declared = members(rls)
  rls.table('notes').permissive('p', { using: (eb) => ask(declared, eb) })
}
const routine = (options) => (rls) =>
  rls.function('f', { returns: 'boolean', body: () => sql`true`, ...options })
const chain = (length: number) => (rls) => {
  rls.table(`t${length}`).isolateBy('org_id', 'orgId', { alsoVisible: sql`true` })
  for (let n = 0; n < length; n++) rls.table(`t${n}`).isolateThrough('up', `t${n + 1}.id`)
}

const MISTAKES: Record<string, [(rls: any) => unknown, string]> = {
  'an undeclared parent': [child, "public.tasks: isolateThrough's parent public.projects has no boundary"],
  'a parent with policies alone': [
    (rls) => [child(rls), rls.table('projects').permissive('p', { using: sql`true` })],
    'give it isolateBy',
  ],
  'an unprotected parent': [(rls) => [child(rls), rls.table('projects').unprotected()], 'has no boundary'],
  'a parent that nobody may select': [
    (rls) => [child(rls), rls.table('projects').isolateBy('org_id', 'orgId', { allow: 'insert' })],
    'add select to its `allow`',
  ],
  'a parent without a key': [(rls) => child(rls, 'projects'), "such as 'projects.id'"],
  'a table that is its own parent': [
    (rls) => child(rls, 'tasks.id'),
    'cycle of parents, public.tasks to public.tasks',
  ],
  'a cycle of parents': [
    (rls) => [child(rls), rls.table('projects').isolateThrough('task_id', 'tasks.id')],
    'cycle of parents, public.projects to public.tasks to public.projects: give one',
  ],
  'a chain of 33 parents': [chain(33), 'more than 32 parents'],
  'a parent that reads its child': [
    (rls) => [
      child(rls),
      rls.table('projects').isolateBy('org_id', 'orgId', { alsoVisible: sql`exists (select from tasks)` }),
    ],
    'policies recurse',
  ],
  "a parent's hidden key": [
    (rls) => [
      child(rls),
      rls
        .table('projects')
        .isolateBy('org_id', 'orgId')
        .columns({ select: ['name'] }),
    ],
    'columns() hides id',
  ],
  'a tenant column that is hidden from the children of shared rows': [
    (rls) => [
      child(rls),
      rls
        .table('projects')
        .isolateBy('org_id', 'orgId', { alsoVisible: sql`open` })
        .columns({ select: ['id'] }),
    ],
    'columns() hides org_id',
  ],
  'alsoVisible on isolateThrough': [
    (rls) => rls.table('tasks').isolateThrough('a', 'b.c', { alsoVisible: sql`true` }),
    'unknown option "alsoVisible"',
  ],
  'an alsoVisible that is no expression': [
    (rls) => rls.table('notes').isolateBy('org_id', 'orgId', { alsoVisible: true }),
    '`alsoVisible` must return a Kysely expression',
  ],
  'a membership declared twice': [(rls) => [members(rls), members(rls)], 'called twice'],
  'a forced membership': [
    (rls) => [members(rls), rls.table('members', { force: true })],
    'drop `force: true`',
  ],
  'an unprotected membership': [
    (rls) => [members(rls), rls.table('members').unprotected()],
    'is unprotected()',
  ],
  'a membership that every member may write': [
    (rls) => rls.table('members').isolateBy('org_id', members(rls), { allow: 'all' }),
    '`managedBy` instead',
  ],
  "another registry's membership": [
    (rls) => rls.table('notes').isolateBy('org_id', members(registry())),
    "this registry's membership()",
  ],
  'a default from a membership': [
    (rls) => rls.table('notes').isolateBy('org_id', members(rls), { default: true }),
    'unknown option "default"',
  ],
  'no tenant column': [(rls) => members(rls, { tenant: undefined }), '`tenant` must be a string'],
  'one column for tenant and user': [(rls) => members(rls, { user: 'org_id' }), 'different columns'],
  'an unknown field': [(rls) => members(rls, { field: 'nope' }), 'withContext does not declare'],
  'an array field': [(rls) => members(rls, { field: 'teams' }), 'needs a scalar'],
  'a misspelt where': [(rls) => members(rls, { when: sql`true` }), 'unknown option "when"'],
  'a where that reads a forced table': [
    (rls) => [members(rls, { where: sql`exists (select from orgs)` }), rls.table('orgs')],
    '{ force: false }',
  ],
  'no ranks': [ranks([]), 'must list the ranks'],
  'a rank named twice': [ranks(['admin', 'admin']), 'names a rank twice'],
  'too many ranks': [ranks([...Array(33).keys()]), 'more than 32 ranks'],
  'managedBy an unknown rank': [
    ranks(['a', 'b']),
    '`managedBy` names the rank "admin", which is not one of a, b',
  ],
  'managedBy without ranks': [(rls) => members(rls, { rank: undefined }), 'has no `rank`'],
  'has() with an unknown rank': [
    asking((m, eb) => m.has(eb.ref('org_id'), 'boss')),
    'policy "p": `using`: has() names the rank "boss"',
  ],
  'has() with an undefined rank': [
    asking((m, eb) => m.has(eb.ref('org_id'), undefined)),
    'names the rank undefined',
  ],
  'has() with a string': [asking((m) => m.has('org_id')), "such as eb.ref('org_id')"],
  'a function declared twice': [
    (rls) => [routine({})(rls), routine({})(rls)],
    'public.f() is declared twice',
  ],
  'an unknown argument type': [routine({ args: { a: 'int); drop' } }), 'the type of the argument "a"'],
  'an unknown result type': [routine({ returns: 'float' }), '`returns` must be'],
  'an unknown argument': [routine({ body: ({ args }) => args.nope }), 'reads args.nope'],
  'a body that is a string': [routine({ body: 'select true' }), '`body` must be a function'],
  'a body of two statements': [routine({ body: () => sql`select 1; select 2` }), 'holds ";"'],
  'a temporary schema on the path': [routine({ searchPath: ['pg_temp'] }), 'your own schemas'],
  'a stable function that writes': [
    routine({ volatile: false, body: ({ db }) => db.deleteFrom('notes') }),
    'leave `volatile` out',
  ],
  'a definer that writes a forced table': [
    (rls) => [
      routine({ definer: true, body: ({ db }) => db.updateTable('notes').set({ a: 1 }) })(rls),
      rls.table('notes'),
    ],
    'uses public.notes, whose policies bind an owner',
  ],
  ...Object.fromEntries(
    Object.entries({
      "an update's FROM": ({ db }) => db.updateTable('log').from('app.notes').set({ a: 1 }),
      "a delete's USING": ({ db }) => db.deleteFrom('log').using(['tags', 'app.notes']),
      "a merge's USING": ({ db }) =>
        db.mergeInto('log').using('app.notes', 'log.id', 'notes.id').whenMatched().thenDelete(),
      'its searchPath': () => sql`select true from notes`,
    }).map(([where, body]) => [
      `a definer that reads a forced table in ${where}`,
      [
        (rls) => [routine({ definer: true, searchPath: ['app'], body })(rls), rls.table('app.notes')],
        'uses app.notes, whose policies bind an owner',
      ],
    ]),
  ),
  'a definer that reads a forced table through another function': [
    (rls) => {
      rls.table('notes')
      const any = routine({ body: ({ eb }) => eb.exists(eb.selectFrom('notes')) })(rls)
      rls.function('g', { returns: 'boolean', definer: true, body: () => any() })
    },
    'public.g() is `definer` and uses public.notes',
  ],
  'a function that reads the table whose policy calls it': [
    (rls) =>
      rls
        .table('notes')
        .permissive('p', { using: routine({ body: ({ eb }) => eb.exists(eb.selectFrom('notes')) })(rls)() }),
    'public.f() to public.notes to public.f(). Give it `definer: true`',
  ],
}

describe('a registry of parents, memberships and functions', () => {
  for (const [name, [declare, message]] of Object.entries(MISTAKES)) {
    it(`refuses ${name}`, async () => {
      const rls = registry()
      declare(rls)
      const error = await rejection(() => rls.validate())
      expect(error.code).to.equal('RLS_POLICY_INVALID')
      expect(error.message).to.include(message)
    })
  }

  it('refuses a membership without a role', async () => {
    const rls = registry({})
    members(rls)
    expect((await rejection(() => rls.validate())).message).to.include('membership() needs `role`')
  })

  it("takes no column of a definer's write for a forced table", () => {
    const rls = registry()
    rls.table('notes')
    const body = () =>
      sql`insert into public.log select a from public.tags join public.more using (notes)
        on conflict (a) do update set a = 1, notes = '' returning a, notes`
    routine({ definer: true, body })(rls)
    expect(() => rls.validate()).not.to.throw()
  })

  it('takes a chain of 32 parents', () => {
    const rls = registry()
    chain(32)(rls)
    expect(() => rls.validate()).not.to.throw()
  })
})
