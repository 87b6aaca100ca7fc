import { expect } from 'chai'
import { MAX_CONTEXT_BYTES } from '../../lib/context/context-parser.js'
import { createRls, RlsError } from '../../lib/index.js'
import { rejection } from '../support/rejection.js'

const UUID = '0b7f1c9e-54a2-4d5e-9c1b-7a3e2f6d8c40'

function read(field, value) {
  const rls = createRls().withContext({ field })
  return rls.run({ field: value } as any, () => (rls.current() as any).field)
}

const ACCEPTED = {
  integer: [
    [7, 7],
    ['7', 7],
    ['-2147483648', -2147483648],
    [7n, 7],
    [-0, 0],
  ],
  bigint: [
    ['9007199254740993', '9007199254740993'],
    [-(2n ** 63n), '-9223372036854775808'],
    [5, '5'],
  ],
  numeric: [
    ['12.50', '12.50'],
    [0.25, '0.25'],
    [1e-7, '1e-7'],
    [3n, '3'],
  ],
  text: [
    [" it's \\ {a,b} ", " it's \\ {a,b} "],
    ['😀', '😀'],
  ],
  uuid: [[UUID.toUpperCase(), UUID]],
  boolean: [
    [false, false],
    ['true', true],
    ['false', false],
  ],
  date: [
    ['2024-02-29', '2024-02-29'],
    [new Date('2030-01-31'), '2030-01-31'],
    [new Date(2030, 0, 31), '2030-01-31'],
  ],
  timestamptz: [
    [new Date(0), '1970-01-01T00:00:00.000Z'],
    ['2030-01-31T10:00:00.123456+02:00', '2030-01-31T10:00:00.123456+02:00'],
  ],
  jsonb: [
    [{ a: [1, null], b: undefined }, { a: [1, null] }],
    ['plain', 'plain'],
    [false, false],
  ],
  'integer[]': [
    [
      ['1', 2],
      [1, 2],
    ],
    [[], []],
  ],
  'text[]': [
    [
      ['', 'NULL'],
      ['', 'NULL'],
    ],
  ],
}

const cyclic: any = {}
cyclic.self = cyclic

const REFUSED = {
  integer: [
    null,
    undefined,
    false,
    true,
    '',
    ' ',
    ' 1',
    '1\n',
    '0x10',
    '1e3',
    '01',
    '+1',
    '1.0',
    1.5,
    2 ** 31,
    Number.NaN,
    [1],
    {},
  ],
  bigint: [2 ** 53, 2n ** 63n, '9223372036854775808', 1.5, '1.5', ''],
  numeric: [Number.NaN, Number.POSITIVE_INFINITY, 1e21, 'NaN', '1,5', '.5', ''],
  text: ['', 'a\0b', '\ud800', 5, ['a']],
  uuid: [UUID.replaceAll('-', ''), `urn:uuid:${UUID}`, `${UUID}, ${UUID}`, 1],
  boolean: [0, 1, 'yes', 't', 'TRUE', ''],
  date: [
    '2023-02-29',
    '01/02/2024',
    '0000-01-01',
    'today',
    new Date('2030-01-31T10:17:00Z'),
    new Date(Number.NaN),
  ],
  timestamptz: [
    '2030-01-31T10:00:00',
    '2030-01-31',
    '2030-02-30T10:00:00Z',
    '2030-01-31T10:00:00+16:00',
    0,
    'now',
  ],
  jsonb: [
    '{"a":1}',
    '5',
    { a: Number.NaN },
    [undefined],
    { a: 1n },
    new Map(),
    { a: new Date() },
    { 'a\0': 1 },
    cyclic,
  ],
  'integer[]': ['1,2', '{1,2}', 1, [null], [[1]], ['x'], new Array(2)],
}

describe('a context', () => {
  for (const [type, cases] of Object.entries(ACCEPTED)) {
    it(`takes each form of ${type} that means one value`, async () => {
      for (const [given, value] of cases) expect(await read(type, given)).to.deep.equal(value)
    })
  }

  for (const [type, values] of Object.entries(REFUSED)) {
    it(`refuses a ${type} that is missing, ambiguous or out of range`, async () => {
      for (const value of values) {
        const error = await rejection(read(type, value))
        expect(error).to.be.instanceOf(RlsError)
        expect(error.code).to.equal('RLS_CONTEXT_INVALID')
        expect(error.message).to.include('"field"')
      }
    })
  }

  const rls = createRls().withContext({ orgId: 'uuid', teams: { type: 'integer[]', optional: true } })

  it('names every field at fault, shows no value, and never calls the block', async () => {
    let called = false
    const error = await rejection(
      rls.run({ org: 'secret-1', teams: ['secret-2'] } as any, () => {
        called = true
      }),
    )
    expect(error.message)
      .to.include('"org" is not a field')
      .and.include('"orgId" is missing')
      .and.include('"teams"')
    expect(error.message).not.to.include('secret')
    expect(called).to.equal(false)
  })

  it('is an object or null, so a forgotten return or await is not anonymous', async () => {
    const optional = createRls().withContext({ a: { type: 'text', optional: true } })
    for (const value of [undefined, Promise.resolve({}), [], 'a', 0, new Map()]) {
      expect((await rejection(optional.run(value as any, () => 1))).code).to.equal('RLS_CONTEXT_INVALID')
    }
  })

  it('takes no field from a prototype', async () => {
    expect((await rejection(rls.run(Object.create({ orgId: UUID }), () => 1))).message).to.include(
      'is missing',
    )
  })

  it('leaves out an optional field that is undefined or null', async () => {
    for (const teams of [undefined, null]) {
      expect(await rls.run({ orgId: UUID, teams }, () => rls.current())).to.deep.equal({ orgId: UUID })
    }
  })

  it("neither changes nor keeps the caller's object", async () => {
    const given = { orgId: UUID.toUpperCase(), teams: ['1'] }
    await rls.run(given, () => {
      expect(given).to.deep.equal({ orgId: UUID.toUpperCase(), teams: ['1'] })
      given.teams.push('2')
      expect(rls.current()).to.deep.equal({ orgId: UUID, teams: [1] })
      expect(rls.current()).to.be.frozen
      expect(rls.current()!.teams).to.be.frozen
    })
    expect(given.teams).not.to.be.frozen
  })

  it('is null when anonymous, and undefined outside run()', async () => {
    expect(await rls.run(null, () => rls.current())).to.equal(null)
    expect(rls.current()).to.equal(undefined)
  })

  it("applies a field's own schema to the converted value", async () => {
    const cases = [
      [{ type: 'integer', schema: { minimum: 1 } }, '1', '0'],
      [{ type: 'bigint', schema: { minimum: 1 } }, 1n, '0'],
      [{ type: 'text', schema: { enum: ['eu', 'us'] } }, 'eu', 'mars'],
      [{ type: 'text', schema: { format: 'email' } }, 'a@example.com', 'a'],
      [{ type: 'integer[]', schema: { maxItems: 2, items: { minimum: 1 } } }, [1, 2], [0]],
      [
        { type: 'jsonb', schema: { required: ['sub'], properties: { sub: { format: 'uuid' } } } },
        { sub: UUID },
        { sub: 'x' },
      ],
    ]
    for (const [field, good, bad] of cases) {
      expect(await read(field, good)).not.to.equal(undefined)
      expect((await rejection(read(field, bad))).code).to.equal('RLS_CONTEXT_INVALID')
    }
  })

  it('holds up to its size limit, in bytes, and no more', async () => {
    expect(await read('text', 'a'.repeat(MAX_CONTEXT_BYTES))).to.have.length(MAX_CONTEXT_BYTES)
    const tooLarge = [
      ['text', 'é'.repeat(MAX_CONTEXT_BYTES / 2 + 1)],
      ['integer[]', new Array(1_000_000).fill(1)],
      ['jsonb', { list: new Array(1_000_000).fill('x') }],
    ]
    for (const [type, value] of tooLarge) {
      expect((await rejection(read(type, value))).message).to.include('limit of 65536 bytes')
    }
  })
})
