import { expect } from 'chai'
import { CamelCasePlugin, sql } from 'kysely'
import { createRls } from '../../lib/index.js'
import { registryOf } from '../../lib/policy/registry.js'

const BY_POLICIES = { role: 'app', bypass: { role: 'admin', by: 'policies' } }
const yes = sql`true`

function compiled(options, declare: (rls: any) => unknown = () => {}) {
  const rls = createRls<any>(options).withContext({ orgId: 'integer' })
  declare(rls)
  return registryOf(rls).compiled().state
}

const columns = (lists) => (rls) => rls.table('notes').columns(lists)
const grant = (objects) => (rls) => rls.grant(objects)
const reading = (using) => (rls) => {
  rls
    .table('users')
    .isolateBy('org_id', 'orgId')
    .columns({ select: ['id'] })
  rls.table('notes').permissive('staff', { using })
}

const MISTAKES: [string, object, ((rls: any) => unknown) | undefined, string][] = [
  ['a bypass by policies with no role', { bypass: BY_POLICIES.bypass }, undefined, 'needs `role`'],
  ['another `by`', { role: 'app', bypass: { role: 'admin', by: 'magic' } }, undefined, "must be 'policies'"],
  ['the app’s role as the bypass', { ...BY_POLICIES, role: 'admin' }, undefined, 'must differ'],
  ['readers with no role', { readers: ['backup'] }, undefined, '`readers` needs `role`'],
  ['readers that are no list', { role: 'app', readers: 'backup' }, undefined, 'must be an array'],
  ['the app’s role as a reader', { role: 'app', readers: ['app'] }, undefined, 'must differ from `role`'],
  ['the bypass role as a reader', { ...BY_POLICIES, readers: ['admin'] }, undefined, '`bypass.role`'],
  ['PUBLIC as a reader', { role: 'app', readers: ['public'] }, undefined, 'a role in `readers`'],
  [
    'a policy for the bypass role',
    BY_POLICIES,
    (rls) => rls.table('notes').restrictive('p', { to: 'admin', using: yes }),
    'take it out of `to`',
  ],
  [
    'a policy named like the readers’',
    { role: 'app', readers: ['backup'] },
    (rls) => rls.table('notes').permissive('rls_read', { using: yes }),
    'rename it',
  ],
  ['columns with no role', {}, columns({ update: ['body'] }), 'give createRls() a `role`'],
  ['columns with no grants', { role: 'app', grants: false }, columns({ update: [] }), '`grants: false`'],
  ['columns of a delete', { role: 'app' }, columns({ delete: ['id'] }), 'unknown option "delete"'],
  ['columns that are no list', { role: 'app' }, columns({ update: 'body' }), 'must be an array'],
  [
    'two lists for one command',
    { role: 'app' },
    (rls) => columns({ update: ['a'] })(rls).columns({ update: ['b'] }),
    'two different lists',
  ],
  [
    'columns of a command that is not shared',
    { role: 'app' },
    (rls) => columns({ update: ['a'] })(rls).unprotected(),
    'does not share update',
  ],
  [
    'hiding a column that another table’s policy reads',
    { role: 'app' },
    reading((eb) => eb('user_id', 'in', eb.selectFrom('users').select('id').where('staff', '=', true))),
    'columns() hides staff, which policy "staff" of public.notes reads',
  ],
  [
    'hiding a column that raw SQL reads by an alias',
    { role: 'app' },
    reading(sql`exists (select from users u where u.id = notes.user_id and u.staff)`),
    'columns() hides staff',
  ],
  [
    'hiding columns from a policy that selects them all',
    { role: 'app' },
    reading((eb) => eb.exists(eb.selectFrom('users').selectAll())),
    'selects them all',
  ],
  ['a grant with no role', {}, grant({ schemas: ['extensions'] }), 'nobody would get these'],
  ['a grant of tables', { role: 'app' }, grant({ tables: ['notes'] }), 'unknown option "tables"'],
  ['a function with no arguments’ list', { role: 'app' }, grant({ functions: ['f'] }), 'next_code(text)'],
  ['SQL after a function', { role: 'app' }, grant({ functions: ['f() to public; --'] }), 'next_code(text)'],
  ['a schema that is no string', { role: 'app' }, grant({ schemas: [1] }), 'must be a string'],
]

describe('the roles and grants of a registry', () => {
  for (const [name, options, declare, message] of MISTAKES) {
    it(`refuses ${name}`, () => {
      expect(() => compiled(options, declare))
        .to.throw(message)
        .with.property('code', 'RLS_POLICY_INVALID')
    })
  }

  it('tells a table with hidden columns from its namesake in another schema', () => {
    const { tables } = compiled({ role: 'app' }, (rls) => {
      rls
        .table('users')
        .isolateBy('org_id', 'orgId')
        .columns({ select: ['id'] })
      rls.table('crm.users').isolateThrough('user_id', 'users.id')
    })
    expect(tables.map(({ schema }) => schema)).to.deep.equal(['crm', 'public'])
  })

  it('lets a policy read the columns that are shown', () => {
    const { tables } = compiled(
      { role: 'app' },
      reading((eb) => eb('user_id', 'in', eb.selectFrom('users').select('id'))),
    )
    expect(tables[1]?.grants).to.eql([
      { role: 'app', privileges: ['insert', 'update', 'delete'], columns: { select: ['id'] } },
    ])
  })

  it('spells columns and sequences as the plugins do, and a function’s types as PostgreSQL does', () => {
    const state = compiled({ role: 'app', readers: ['backup'], plugins: [new CamelCasePlugin()] }, (rls) => {
      rls.table('notes').columns({ update: ['dueAt'] })
      rls.grant({ sequences: ['invoiceNumbers'], functions: ['billing."Next"(INT4, varchar[])'] })
    })
    expect(state.tables[0]?.grants[0]?.columns).to.eql({ update: ['due_at'] })
    expect(state.grants).to.eql({
      schemas: [],
      sequences: [{ schema: 'public', name: 'invoice_numbers', roles: ['app'] }],
      functions: [
        { schema: 'billing', name: 'Next', signature: 'integer, character varying[]', roles: ['app'] },
      ],
    })
  })
})
