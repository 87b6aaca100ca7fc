import type { Term } from '../../analysis/expression/read-condition.js'
import { propertyName, stringLiteral, templateLiteral } from '../../base/typescript-text.js'

const WIDTH = 90

/** The term and all that is in it. */
export function termsIn(term: Term): Term[] {
  if (term.kind === 'comparison') return [term, term.left, term.right]
  return [term, ...('terms' in term ? term.terms : 'term' in term ? [term.term] : []).flatMap(termsIn)]
}

function valueSource(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(valueSource).join(', ')}]`
  return typeof value === 'string' ? stringLiteral(value) : String(value)
}

function fieldSource(name: string): string {
  return propertyName(name) === name ? `ctx.${name}` : `ctx[${stringLiteral(name)}]`
}

function operandSource(term: Term): string {
  if (term.kind === 'constant') return valueSource(term.value)
  return term.kind === 'raw' ? `sql${templateLiteral(term.sql)}` : source(term, '')
}

function source(term: Term, indent: string): string {
  switch (term.kind) {
    case 'raw':
      return `sql<boolean>${templateLiteral(term.sql)}`
    case 'column':
      return `eb.ref(${stringLiteral(term.name)})`
    case 'field':
      return fieldSource(term.name)
    case 'any field':
      return `eb.fn.any(${fieldSource(term.name)})`
    case 'constant':
      return `eb.lit(${term.value})`
    case 'current user':
      return 'currentUser'
    case 'not':
      return `eb.not(${conditionSource(term.term, indent)})`
    case 'comparison': {
      const left = term.left.kind === 'column' ? stringLiteral(term.left.name) : operandSource(term.left)
      // The column's type in TypeScript is not known yet, and `never` suits any.
      const right =
        term.right.kind === 'raw' ? `sql<never>${templateLiteral(term.right.sql)}` : operandSource(term.right)
      return `eb(${left}, '${term.operator}', ${right})`
    }
    default: {
      const parts = term.terms.map((part) => conditionSource(part, `${indent}  `))
      const line = `eb.${term.kind}([${parts.join(', ')}])`
      if (line.length + indent.length <= WIDTH && !line.includes('\n')) return line
      return `eb.${term.kind}([\n${parts.map((part) => `${indent}  ${part},\n`).join('')}${indent}])`
    }
  }
}

/** Until the registry has the team's own `Database` type, a column is not known to be a boolean. */
function conditionSource(term: Term, indent: string): string {
  return `${source(term, indent)}${term.kind === 'column' ? '.$castTo<boolean>()' : ''}`
}

/** The TypeScript for a policy's clause. `buildClause` gives what it evaluates to. */
export function clauseSource(term: Term, indent: string): string {
  if (term.kind === 'raw') return operandSource(term)
  const readsContext = termsIn(term).some(({ kind }) => kind === 'field' || kind === 'any field')
  return `(${readsContext ? 'eb, ctx' : 'eb'}) => ${conditionSource(term, indent)}`
}
