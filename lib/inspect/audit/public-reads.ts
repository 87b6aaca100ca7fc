import type { Identity } from '../../analysis/access/identity.js'
import { dependsOnCaller } from '../../analysis/expression/bindings.js'
import {
  type Expression,
  type Query,
  type Source,
  termsOf,
  unwrap,
  withoutCasts,
} from '../../analysis/expression/expression.js'
import { unfilteredReads } from '../../analysis/expression/unfiltered-reads.js'
import { waysOf } from '../../analysis/expression/ways.js'
import { isUniqueAlone } from '../../analysis/keys.js'
import type { Relation } from '../../catalog/catalog.js'
import { allBindings } from './row-owner.js'
import type { Access, Subject } from './subject.js'

/** Whether the name of a policy or a view says that it is meant for everybody. */
export function soundsPublic(name: string): boolean {
  return /public|anyone|anybody|everyone|everybody|(^|[^a-z])(anon|guest)/i.test(name)
}

/** Equal for the same test of a row, with or without the casts that the server prints. */
function shapeOf(term: Expression, source: Source | undefined): string {
  const inner = withoutCasts(term)
  if (inner.kind === 'column')
    return (source ? inner.source === source : inner.source.judged) ? inner.name : '?'
  if (inner.kind === 'constant') return JSON.stringify(inner.value)
  return `${'name' in inner ? inner.name : inner.kind}(${inner.args.map((arg) => shapeOf(arg, source))})`
}

/** Whether a query keeps to the rows that the table's policies show to anybody, as with `where published`. */
export function readsPublicRows(subject: Subject, identity: Identity, query: Query, source: Source): boolean {
  if (!source.relation?.enabled) return false
  const terms = query.conditions
    .flatMap((condition) => termsOf('and', condition))
    .map((term) => shapeOf(term, source))
  return waysOf(subject.guard({ table: source.relation, identity }, 'select').whole).some((way) =>
    way.every((term) => !dependsOnCaller(term) && terms.includes(shapeOf(term, undefined))),
  )
}

/** Whether a view reads no other rows of the table than anybody may. */
export function keepsToPublicRows(subject: Subject, { actor, table }: Access, view: Relation): boolean {
  const body = subject.reader.view(view)
  const isPublic = (query: Query, source: Source): boolean =>
    readsPublicRows(subject, actor.identity, query, source)
  return (
    unfilteredReads(body, () => false).has(table) && !unfilteredReads(body, () => false, isPublic).has(table)
  )
}

/** Whether a view gives only counts of rows, and not for each tenant: a statistic, most likely a deliberate one. */
export function onlyCounts(subject: Subject, table: Relation, view: Relation): boolean {
  const query = unwrap(subject.reader.view(view))
  const outputs = query.kind === 'query' ? query.outputs.map(withoutCasts) : []
  const bound = allBindings(subject, table).map(({ column }) => column)
  const isCount = (output: Expression): boolean => output.kind === 'call' && output.name === 'count'
  const isLabel = (output: Expression): boolean =>
    output.kind === 'column' &&
    output.source.relation === table &&
    !bound.includes(output.name) &&
    !isUniqueAlone(table, output.name)
  return (
    outputs.some(isCount) &&
    outputs.length <= 2 &&
    outputs.every((output) => isCount(output) || isLabel(output))
  )
}
