import fc from 'fast-check'

const PIECES = [...`'"\\,{} \t\n\r;%$`, '--', '/*', '$$', '$1', 'NULL', "\\'", 'é', '😀', '\u2028', 'a']

/** Text made mostly of what is special in SQL, arrays and JSON. */
export const TRICKY_TEXT = fc.oneof(
  { weight: 4, arbitrary: fc.string({ unit: fc.constantFrom(...PIECES), maxLength: 8 }) },
  {
    weight: 1,
    arbitrary: fc.string({ unit: 'binary', maxLength: 8 }).filter((text) => !text.includes('\0')),
  },
)

const dates = fc.date({ min: new Date('0001-01-01'), max: new Date('9999-12-31'), noInvalidDate: true })

/** Values of each scalar type of a context field. */
export const SCALARS = {
  integer: fc.integer(),
  bigint: fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }),
  numeric: fc.double({ min: -1e15, max: 1e15, noNaN: true }),
  text: TRICKY_TEXT,
  uuid: fc.uuid(),
  boolean: fc.boolean(),
  date: dates.map((date) => date.toISOString().slice(0, 10)),
  timestamptz: dates,
}
