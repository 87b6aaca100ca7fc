import { invalidArgument, isRecord } from '../base/invalid-argument.js'

// Its message never quotes the text, which may hold a context's values.
function parseObject(flag: string, text: string): Record<string, unknown> {
  let parsed: unknown
  try {
    parsed = JSON.parse(text)
  } catch {
    parsed = undefined
  }
  if (!isRecord(parsed))
    throw invalidArgument(`${flag} takes name=value or a JSON object, in single quotes for the shell.`)
  const numbers = text.replace(/"(?:[^"\\]|\\.)*"/g, '').match(/\d[\d.]*/g) ?? []
  // Rounded, an id would be another row's or another tenant's.
  if (numbers.some((digits) => digits.replace('.', '').length > 15 && String(Number(digits)) !== digits)) {
    throw invalidArgument(`${flag} holds a number that JSON would round: put it in double quotes.`)
  }
  return parsed
}

/** Merges a repeated flag's arguments, each `name=value` or a JSON object. Undefined if it was not given. */
export function parseAssignments(
  flag: string,
  given: readonly string[] | undefined,
): Record<string, unknown> | undefined {
  if (given === undefined) return undefined
  const entries = given.flatMap((text): [string, unknown][] => {
    const [, name, value] = /^([^={]+)=(.*)$/s.exec(text) ?? []
    return name === undefined ? Object.entries(parseObject(flag, text)) : [[name, value]]
  })
  const twice = entries.find(([name], at) => entries.findIndex(([other]) => other === name) < at)
  if (twice) throw invalidArgument(`${flag} gives ${JSON.stringify(twice[0])} twice.`)
  return Object.fromEntries(entries)
}
