import { expect } from 'chai'
import { sql } from 'kysely'
import { describeChanges } from '../../lib/ddl/describe-changes.js'
import { diffStates } from '../../lib/ddl/diff-states.js'
import type { RlsOptions } from '../../lib/index.js'
import { formatChanges } from '../../lib/migration/index.js'
import { registryOf } from '../../lib/policy/registry.js'
import { type Declare, declared, isolateNotes } from '../migration/project.js'

const state = (declare: Declare, options?: RlsOptions) =>
  registryOf(declared(declare, options)).compiled().state
const changes = (before: Declare, after: Declare) => describeChanges(diffStates(state(before), state(after)))
const policy =
  (kind: 'permissive' | 'restrictive', options: object = {}): Declare =>
  (rls) =>
    rls.table('notes')[kind]('p', { using: sql`true`, ...options })
const bare: Declare = (rls) => rls.table('notes')

describe('the difference between two registries', () => {
  it('is empty for the same declarations in another order', () => {
    const calls: Declare[] = [
      isolateNotes,
      policy('restrictive', { to: ['b', 'a'], for: ['update', 'select'] }),
      (rls) => rls.table('countries').unprotected(),
      (rls) => rls.view('listed'),
    ]
    const all = (list: Declare[]) => state((rls) => list.map((call) => call(rls)), { role: 'app' })
    expect(describeChanges(diffStates(all(calls), all(calls.toReversed())))).to.eql([])
  })

  const [a, b, c] = ['a', 'b', 'c'].map((column) => sql.ref<boolean>(column))
  const subtle: Record<string, [object, object]> = {
    grouping: [{ using: (eb) => eb.and([eb.or([a, b]), c]) }, { using: (eb) => eb.or([a, eb.and([b, c])]) }],
    'the case of a string': [
      { using: (eb) => eb('r', '=', 'Admin') },
      { using: (eb) => eb('r', '=', 'admin') },
    ],
    'spaces in a string': [{ using: sql`r = 'a b'` }, { using: sql`r = 'a  b'` }],
    'a role': [{ to: 'staff' }, { to: 'Staff' }],
    'a removed check': [{ withCheck: a }, {}],
    'the command': [{ for: 'select' }, { for: 'delete' }],
  }
  for (const [what, [before, after]] of Object.entries(subtle)) {
    it(`notices ${what}`, () => {
      const found = changes(policy('permissive', before), policy('permissive', after))
      expect(found).to.have.length(1)
      expect(found[0]).to.include({ object: 'public.notes', widens: true })
    })
  }

  const unforced: Declare = (rls) => rls.table('notes', { force: false })
  const wider: Record<string, [narrow: Declare, wide: Declare]> = {
    'one more permissive policy': [bare, policy('permissive')],
    'one less restrictive policy': [policy('restrictive'), bare],
    'a policy that turns permissive': [policy('restrictive'), policy('permissive')],
    'a permissive policy for more roles': [policy('permissive', { to: 'a' }), policy('permissive')],
    'a restrictive policy for fewer commands': [
      policy('restrictive'),
      policy('restrictive', { for: 'select' }),
    ],
    'no FORCE': [bare, unforced],
    'unprotected()': [bare, (rls) => rls.table('notes').unprotected()],
  }
  for (const [what, [narrow, wide]] of Object.entries(wider)) {
    it(`marks ${what} as widening, and not the reverse`, () => {
      const marks = (before: Declare, after: Declare) =>
        new Set(changes(before, after).map(({ widens }) => widens))
      expect([marks(narrow, wide), marks(wide, narrow)]).to.eql([new Set([true]), new Set([false])])
    })
  }

  it('reads as a summary by object', () => {
    const after = state(isolateNotes, { role: 'app' })
    expect(
      formatChanges(
        describeChanges(
          diffStates(
            state(() => {}),
            after,
          ),
        ),
      ).split('\n'),
    ).to.eql([
      'app',
      '    create the role, if it is missing',
      'public.notes',
      '    enable row-level security, forced',
      '    create restrictive policy rls_isolate_org_id for all',
      '    create permissive policy rls_allow for all',
      '    grant select, insert, update, delete to app',
    ])
  })
})
