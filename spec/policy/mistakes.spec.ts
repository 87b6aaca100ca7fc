import { expect } from 'chai'
import { sql } from 'kysely'
import { createRls } from '../../lib/index.js'
import { rejection } from '../support/rejection.js'

const yes = (eb) => eb.lit(true)
const registry = (options = {}, fields: any = { orgId: 'integer' }) =>
  createRls<any>(options).withContext(fields) as any
const policy =
  (options, name = 'p') =>
  () => {
    const rls = registry()
    rls.table('notes').permissive(name, options)
    return rls
  }
const table = (declare) => () => {
  const rls = registry()
  declare(rls.table('notes'), rls)
  return rls
}
const members = (eb) => eb.selectFrom('members').select('members.id')

const MISTAKES: Record<string, [() => any, string]> = {
  'a name used twice': [
    table((t) => t.permissive('p', { using: yes }).restrictive('p', { using: yes })),
    'used twice',
  ],
  'a name that a list also makes': [
    table((t) => t.permissive('p', { for: ['select'], using: yes }).permissive('p_select', { using: yes })),
    '"p_select" is used twice',
  ],
  'a name of 64 bytes': [policy({ using: yes }, 'é'.repeat(32)), 'longer than 63 bytes'],
  'a name that its suffix makes too long': [
    policy({ for: ['select'], using: yes }, 'p'.repeat(57)),
    'longer than 63',
  ],
  'a table name of 64 bytes': [table((_, rls) => rls.table('t'.repeat(64))), 'longer than 63'],
  'no name': [policy({ using: yes }, ''), 'needs a name'],
  'no clause': [policy({ for: 'select' }), 'has no clause'],
  'withCheck on select': [
    policy({ for: 'select', using: yes, withCheck: yes }),
    'select takes no `withCheck`',
  ],
  'withCheck on delete': [policy({ for: 'delete', withCheck: yes }), 'delete takes no `withCheck`'],
  'using on insert': [policy({ for: 'insert', using: yes }), 'insert takes no `using`'],
  'a listed command left with no clause': [
    policy({ for: ['select', 'insert'], withCheck: yes }),
    'add `using`',
  ],
  'an unknown command': [policy({ for: 'truncate', using: yes }), '`for` must be'],
  'an empty list of commands': [policy({ for: [], using: yes }), '`for` must be'],
  'an empty list of roles': [policy({ to: [], using: yes }), '`to` is empty'],
  'a misspelt option': [policy({ using: yes, withcheck: yes }), 'unknown option "withcheck"'],
  'a clause that returns no expression': [policy({ using: () => true }), 'must return a Kysely expression'],
  'an unknown context field': [policy({ using: (eb, ctx) => eb('a', '=', ctx.nope) }), 'ctx.nope'],
  'an undefined value': [policy({ using: (eb) => eb('a', '=', undefined) }), 'Undefined'],
  'a string with NUL': [policy({ using: (eb) => eb('a', '=', '\0') }), 'NUL'],
  'an empty in list': [policy({ using: (eb) => eb('a', 'in', []) }), 'empty `in` list'],
  'a parameter in raw SQL': [policy({ using: sql`a = $1` }), 'takes no parameters'],
  'raw SQL that leaves its parentheses': [policy({ using: sql`true) with check (true` }), 'parentheses'],
  'raw SQL with a second statement': [policy({ using: sql`true; select 1` }), 'holds ";"'],
  'raw SQL with an open quote': [policy({ using: sql`a = 'b` }), 'never closed'],
  'a bare column that an inner table would capture': [
    policy({ using: (eb) => eb.exists(members(eb).whereRef('members.org_id', '=', 'org_id')) }),
    "write 'notes.org_id'",
  ],
  "an inner table that hides the policy's own": [
    policy({ using: (eb) => eb.exists(eb.selectFrom('archive.notes').select('id')) }),
    'give the inner one an alias',
  ],
  'a permissive policy for a command that is open': [
    table((t) => t.isolateBy('org_id', 'orgId', { allow: 'select' }).permissive('p', { using: yes })),
    '`allow`',
  ],
  'isolateBy with an unknown field': [table((t) => t.isolateBy('org_id', 'nope')), 'does not declare'],
  'policies on an unprotected table': [
    table((t) => t.isolateBy('org_id', 'orgId').unprotected()),
    'unprotected()',
  ],
  'force both on and off': [
    table((_, rls) => [rls.table('notes', { force: true }), rls.table('notes', { force: false })]),
    '`force: false`',
  ],
  'a table that is also a view': [table((_, rls) => rls.view('notes')), 'as a view'],
  'settings that differ only in case': [
    () => registry({}, { a: { type: 'text', setting: 'app.Org' }, b: { type: 'text', setting: 'app.org' } }),
    'ignore case',
  ],
  'fields with one default setting': [
    () => registry({}, { orgId: 'text', org_id: 'text' }),
    'also that of "orgId"',
  ],
  'the bypass setting': [() => registry({}, { bypassRLS: 'boolean' }), 'the bypass setting'],
  "a setting of PostgreSQL's": [
    () => registry({}, { a: { type: 'text', setting: 'role' } }),
    "PostgreSQL's own",
  ],
  "a setting of a module's": [
    () => registry({}, { a: { type: 'text', setting: 'plpgsql.x' } }),
    "PostgreSQL's own",
  ],
  'a setting that is no name': [() => registry({}, { 'org-id': 'text' }), 'joined by dots'],
  'an unknown type': [() => registry({}, { a: 'jsonb[]' }), 'unknown type'],
  'a schema that cannot apply': [
    () => registry({}, { a: { type: 'bigint', schema: { pattern: '1' } } }),
    'schema',
  ],
  'the role none': [() => registry({ role: 'none' }), 'login role'],
  'one role for both uses': [() => registry({ role: 'a', bypass: { role: 'a' } }), 'must differ'],
  'a misspelt option of createRls': [() => registry({ roles: 'a' }), 'unknown option "roles"'],
}

describe('a mistake in the registry', () => {
  for (const [name, [build, message]] of Object.entries(MISTAKES)) {
    it(`is reported: ${name}`, async () => {
      const rls = build()
      const error = await rejection(() => rls.validate())
      expect(error.code).to.equal('RLS_POLICY_INVALID')
      expect(error.message).to.include(message)
    })
  }

  it('is reported with all the others, each under its table and policy', async () => {
    const rls = registry({ role: '' }, { a: 'float' })
    rls.table('notes').permissive('one', {})
    rls.table('sales.leads').permissive('two', { for: 'select', withCheck: yes })
    const { message } = await rejection(rls.run(null, () => 1))
    expect(message).to.include('4 problems')
    expect(message).to.include('public.notes: policy "one"').and.include('sales.leads: policy "two"')
  })
})
