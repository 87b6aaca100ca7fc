import { randomInt, randomUUID } from 'node:crypto'
import type { ValueType } from '../../catalog/catalog.js'
import { arrayLiteral } from '../../context/array-literal.js'
import { patternExample } from './pattern-example.js'

export type SampleType = Pick<ValueType, 'name' | 'type'> & Partial<ValueType>

const DAY = 86_400_000
const INTEGER_LIMITS: Readonly<Record<string, number>> = { int2: 2 ** 15, int4: 2 ** 31, int8: 2 ** 63 }
const NUMBER = /^(int[248]|numeric|float[48]|money|oid)$/
const TIME = /^(date|timestamp(tz)?)$/
const TEXT = /^(text|varchar|bpchar|citext|name|char|ltree)$/

const FIXED: readonly [RegExp, ...string[]][] = [
  [/^bool$/, 'false', 'true'],
  [/^jsonb?$/, '{}', '[]', '[1]', '{"a": 1}', '"a"', '1'],
  [/^time(tz)?$/, '12:00', '13:00', '11:00'],
  [/^interval$/, '1 day', '1 minute', '1 year'],
  [/^point$/, '(0,0)'],
  [/^(lseg|box|line|path|polygon)$/, '((0,0),(1,1))'],
  [/^circle$/, '<(0,0),1>'],
  [/^geo(metry|graphy)$/, 'POINT(0 0)'],
  [/multirange$/, '{}'],
  [/^(int[48]|num)range$/, '[1,2)'],
  [/range$/, '[2000-01-01,2000-01-02)'],
  [/^macaddr8?$/, '02:00:00:00:00:01'],
  [/^xml$/, '<a/>'],
  [/^hstore$/, ''],
  [/^regclass$/, '-'],
]

// It starts at random, so that two runs at once do not wait for each other's keys.
let counter = randomInt(2 ** 24)

function modifiersOf({ type }: SampleType): number[] {
  return /\(([\d,]+)\)/.exec(type)?.[1]?.split(',').map(Number) ?? []
}

/** The least number that is too large for the type. */
function limitOf(type: SampleType): number {
  const [precision, scale = 0] = modifiersOf(type)
  return INTEGER_LIMITS[type.name] ?? (precision === undefined ? 2 ** 63 : 10 ** (precision - scale))
}

function letters(seed: number, length: number): string {
  const digits = [...seed.toString(26)]
    .reverse()
    .map((digit) => String.fromCharCode(97 + Number.parseInt(digit, 26)))
  return digits.join('').padEnd(length, 'z').slice(0, length)
}

export function daysFromNow(days: number): string {
  return new Date(Date.now() + days * DAY).toISOString()
}

export const isText = ({ name, array }: SampleType): boolean => TEXT.test(name) && !array
export const isTime = ({ name, array }: SampleType): boolean => TIME.test(name) && !array

/** A value of the type. With `distinct` it is one that no other row is likely to have, where the type has room. */
export function sampleValue(type: SampleType, distinct: boolean): string {
  const { name, labels = [], fields = 0, column = '' } = type
  const seed = ++counter
  const [size] = modifiersOf(type)
  if (type.array) return distinct ? arrayLiteral([sampleValue({ ...type, array: false }, true)]) : '{}'
  if (labels.length > 0) return labels[distinct ? seed % labels.length : 0] as string
  if (fields > 0) return `(${','.repeat(fields - 1)})`
  if (name === 'uuid') return randomUUID()
  if (NUMBER.test(name)) {
    // A policy may cast a bigint to an integer. Sequences count from the other end.
    const limit = Math.min(limitOf(type), name.startsWith('float') ? 2 ** 24 : 2 ** 31)
    return `${distinct ? limit - 1 - (seed % Math.ceil(limit / 8)) : Math.min(1, limit - 1)}`
  }
  if (TIME.test(name)) return daysFromNow(distinct ? seed % 1000 : 0)
  if (/^(inet|cidr)$/.test(name)) return `192.0.2.${seed % 256}`
  if (/^(var)?bit$/.test(name)) return '1'.repeat(size ?? 1)
  if (/^(half)?vec(tor)?$/.test(name)) return `[${Array(size ?? 1).fill(1)}]`
  const word = letters(seed, Math.min(size ?? 8, 8))
  if (TEXT.test(name) && /e_?mail$/i.test(column) && (size ?? 20) >= 20) return `${word}@example.com`
  return FIXED.find(([pattern]) => pattern.test(name))?.[1] ?? word
}

/** Whether PostgreSQL would take the text as a value of the type, as far as that can be told here. */
export function fitsType(type: SampleType, text: string): boolean {
  const { name, labels = [] } = type
  if (type.array) return /^\{\}$/.test(text)
  if (labels.length > 0) return labels.includes(text)
  if (NUMBER.test(name)) {
    return (
      (name in INTEGER_LIMITS ? /^-?\d+$/ : /^-?\d+(\.\d+)?$/).test(text) &&
      Math.abs(Number(text)) < limitOf(type)
    )
  }
  if (name === 'uuid') return /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text)
  if (name === 'bool') return text === 'true' || text === 'false'
  return TIME.test(name) ? /^\d{4}-\d\d-\d\d/.test(text) : TEXT.test(name)
}

function textsFor(type: SampleType, texts: readonly string[], numbers: readonly number[]): string[] {
  const seed = ++counter
  const word = letters(seed, 8)
  const lengths = numbers.filter((length) => Number.isInteger(length) && length > 0 && length <= 1000)
  const all = [
    ...texts.filter((text) => /[$^[\\]/.test(text)).map((pattern) => patternExample(pattern, seed)),
    ...texts.filter((text) => text.includes('%')).map((like) => like.replaceAll('%', word)),
    ...texts,
    ...lengths.flatMap((length) => [letters(seed, length), letters(seed, length).toUpperCase()]),
    word.toUpperCase(),
    `${word}@example.com`,
    `https://example.com/${word}`,
    `${seed}`,
    ...texts.map((text) => text + word),
    'UTC',
  ]
  return type.name === 'ltree' ? [word] : all
}

/** Values to try against checks that hold these constants, the likeliest first. */
export function candidateValues(
  type: SampleType,
  texts: readonly string[],
  numbers: readonly number[],
): string[] {
  const own = [sampleValue(type, false), sampleValue(type, true)]
  if (type.array) {
    const items = candidateValues({ ...type, array: false }, texts, numbers)
    return ['{}', ...items.map((item) => arrayLiteral([item])), arrayLiteral(items.slice(0, 2))]
  }
  if (type.labels?.length) return [...type.labels]
  const near = numbers.flatMap((number) => [number, number + 1, number - 1, number / 2])
  const guesses = NUMBER.test(type.name)
    ? [...near, 0, 2, -1].map(String)
    : TIME.test(type.name)
      ? [daysFromNow(2), daysFromNow(-2), ...texts, daysFromNow(-30 * 365)]
      : TEXT.test(type.name)
        ? textsFor(type, texts, numbers)
        : texts
  const keys = /^jsonb?$/.test(type.name)
    ? [JSON.stringify(Object.fromEntries(texts.map((key) => [key, '1'])))]
    : []
  const fixed = FIXED.find(([pattern]) => pattern.test(type.name))?.slice(1) ?? []
  return [...own, ...guesses.filter((text) => fitsType(type, text)), ...(fixed as string[]), ...keys]
}
