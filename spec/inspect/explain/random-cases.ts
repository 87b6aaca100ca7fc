import fc from 'fast-check'

const ME = `nullif(current_setting('rls.me', true), '')::int`
const weighted = <T>(...choices: [number, fc.Arbitrary<T>][]) =>
  fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })))
const rarely = (oneIn: number) => fc.integer({ min: 1, max: oneIn }).map((n) => n === oneIn)
const small = weighted<number | null>([5, fc.integer({ min: 1, max: 2 })], [1, fc.constant(null)])
const tag = fc.constantFrom('x', 'x', 'a AND (b', '', null)

const atom = weighted(
  [
    30,
    fc.constantFrom(
      'true',
      'true',
      `a = ${ME}`,
      `a <= (select ${ME})`,
      `b is not distinct from ${ME}`,
      'a = 1',
      'b between 1 and 2',
      'a is not null',
      'total < 4',
      'id <> 2',
      `"The Tag" <> 'a AND (b'`,
      'case when a = 1 and b = 1 then false else true end',
      `exists (select from links l where l.a = things.a and l.me = ${ME})`,
      'is_even(things)',
      `current_user like '%app'`,
    ),
  ],
  [2, fc.constantFrom('false', 'null')],
  // A policy that reads its own table recurses if the select policies have a subquery too.
  [1, fc.constant('exists (select from things t where t.a = things.b)')],
)
const condition = weighted(
  [6, atom],
  [2, fc.tuple(atom, atom).map(([a, b]) => `(${a}) and (${b})`)],
  [3, fc.tuple(atom, atom, atom).map(([a, b, c]) => `(${a}) or (${b}) and not (${c})`)],
)

const policy = fc
  .record({
    restrictive: rarely(2),
    command: fc.constantFrom('all', 'select', 'select', 'insert', 'update', 'update', 'delete'),
    to: fc.constantFrom('public', 'public', 'public', 'app', 'group', 'other'),
    using: weighted<string | null>([8, condition], [1, fc.constant(null)]),
    check: weighted<string | null>([1, condition], [1, fc.constant(null)]),
  })
  .map((p) => ({
    ...p,
    using: p.command === 'insert' ? null : p.using,
    check:
      p.command === 'insert' ? p.using : p.command === 'select' || p.command === 'delete' ? null : p.check,
  }))

const values = fc.record({ a: small, b: small, 'The Tag': tag }, { requiredKeys: [] })
const changes = values.filter((row) => Object.keys(row).length > 0)
const columns = fc.subarray(['id', 'a', 'b', 'The Tag'], { minLength: 1 })
const returning = weighted<boolean | string[]>([3, fc.constant(false)], [1, fc.constant(true)], [1, columns])
const key = fc.constantFrom({ id: 1 }, { id: 2 })
const newRow = (id: fc.Arbitrary<number>) => fc.tuple(id, values).map(([id, row]) => ({ id, ...row }))
const only = (command: string) => fc.constant(command)

const statement = fc.oneof(
  fc.record({ command: only('select'), key, columns, lock: fc.boolean(), blind: rarely(4) }),
  fc.record({ command: only('insert'), values: newRow(fc.constant(9)), returning }),
  fc.record({ command: only('update'), key, values: changes, returning, blind: rarely(3) }),
  fc.record({ command: only('delete'), key, returning, blind: rarely(3) }),
  fc.record({
    command: only('insert'),
    values: newRow(fc.constantFrom(1, 2, 9)),
    returning,
    onConflict: weighted<object>(
      [1, fc.constantFrom({}, { columns: ['id'] })],
      [3, fc.record({ set: fc.oneof(changes, fc.subarray(['a', 'b', 'The Tag'], { minLength: 1 })) })],
    ),
  }),
)

const grant = (privilege: string) =>
  weighted<string | null>(
    [16, fc.constant(privilege)],
    [2, columns.map((list) => (privilege === 'delete' ? privilege : `${privilege} (${quoted(list)})`))],
    [1, fc.constant(null)],
  )

const OPEN = { restrictive: false, command: 'all', to: 'public', using: 'true', check: null }
const LAST_CHECK = { restrictive: true, command: 'update', to: 'app', using: null }

export const randomCase = fc.record({
  // Most tables start open, or few statements would get as far as their last check.
  policies: fc
    .tuple(rarely(3), fc.array(policy, { minLength: 2, maxLength: 5, size: 'max' }), condition)
    .map(([closed, policies, check]) => (closed ? policies : [OPEN, ...policies, { ...LAST_CHECK, check }])),
  grants: fc.tuple(...['select', 'insert', 'update', 'delete'].map(grant)),
  rows: fc.tuple(fc.tuple(small, small, tag), fc.tuple(small, small, tag)),
  partitioned: rarely(4),
  questions: fc.array(fc.record({ me: small, statement }), { minLength: 8, maxLength: 8 }),
})

export const literal = (value: unknown) => (typeof value === 'string' ? `'${value}'` : `${value}`)
const quoted = (names: string[]) => names.map((name) => `"${name}"`).join(', ')
const assigned = (row: object) => Object.entries(row).map(([name, value]) => `"${name}" = ${literal(value)}`)

/** Written apart from the library's own SQL, so that the two cannot share a mistake. */
export function sqlOf({ command, key, values, columns, lock, blind, returning, onConflict }: any): string {
  const where = key && !blind ? `where id = ${key.id}` : ''
  const output = returning ? `returning ${returning === true ? '*' : quoted(returning)}` : ''
  if (command === 'select')
    return `select ${quoted(columns)} from things ${where} ${lock ? 'for key share' : ''}`
  if (command === 'delete') return `delete from things ${where} ${output}`
  if (command === 'update') return `update things set ${assigned(values)} ${where} ${output}`
  const { set, columns: target } = onConflict ?? {}
  const updates = Array.isArray(set)
    ? set.map((name) => `"${name}" = excluded."${name}"`)
    : set && assigned(set)
  const conflict = `on conflict ${set || target ? '(id)' : ''} do ${set ? `update set ${updates}` : 'nothing'}`
  return `insert into things (${quoted(Object.keys(values))}) values (${Object.values(values).map(literal)})
    ${onConflict ? conflict : ''} ${output}`
}

export const COLUMNS = `id int primary key, a int default ${ME}, b int default 2, "The Tag" text default 'x',
  total int generated always as (a + b) stored`
