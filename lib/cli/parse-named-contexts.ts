import { invalidArgument, isRecord } from '../base/invalid-argument.js'
import { parseAssignments } from './parse-assignments.js'

const EXAMPLE = `as in --as 'alice={"orgId":1}'`

/** Reads each `--as name=JSON`. No error quotes the JSON, which holds a context's values. */
export function parseNamedContexts(given: readonly string[] = []): Record<string, object | null> {
  const contexts = new Map<string, object | null>()
  for (const text of given) {
    const [, name, json = ''] = /^([^={]+)=\s*(.*?)\s*$/s.exec(text) ?? []
    if (name === undefined) throw invalidArgument(`--as takes name=JSON, ${EXAMPLE}.`)
    if (contexts.has(name)) throw invalidArgument(`--as names ${JSON.stringify(name)} twice.`)
    const context = json.startsWith('{') ? parseAssignments(`--as ${name}`, [json]) : undefined
    if (json !== 'null' && !isRecord(context)) {
      throw invalidArgument(`--as ${name} must be given a JSON object, ${EXAMPLE}.`)
    }
    contexts.set(name, context ?? null)
  }
  return Object.fromEntries(contexts)
}
