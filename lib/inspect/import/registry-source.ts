import { PLAIN_NAME } from '../../analysis/expression/read-condition.js'
import { displayName } from '../../base/sql-text.js'
import { lineComment, propertyName, stringLiteral } from '../../base/typescript-text.js'
import { COMMANDS, compareText, type RelationName } from '../../policy/security-state.js'
import { type DeclaredPolicy, type DeclaredTable, declareTable } from './declare-table.js'
import type { ImportPlan } from './plan-import.js'
import { clauseSource, termsIn } from './term-source.js'

/** The compiler and the config loader both recurse once for each call of a chain. */
const MAX_CHAIN = 50

/** A plain name stays itself under CamelCasePlugin too, should the team add it. */
function relationSource({ schema, name }: RelationName): string {
  if (![schema, name].every((part) => PLAIN_NAME.test(part)))
    return `{ schema: ${stringLiteral(schema)}, name: ${stringLiteral(name)} }`
  return stringLiteral(schema === 'public' ? name : `${schema}.${name}`)
}

function policySource({ name, kind, command, roles, using, withCheck }: DeclaredPolicy): string {
  const to = roles.map(stringLiteral).join(', ')
  const options = [
    command !== 'all' && `for: '${command}'`,
    !roles.includes('public') && `to: ${roles.length === 1 ? to : `[${to}]`}`,
    using !== null && `using: ${clauseSource(using, '    ')}`,
    withCheck !== null && `withCheck: ${clauseSource(withCheck, '    ')}`,
  ]
  const lines = options.flatMap((option) => (option ? `    ${option},\n` : []))
  return `\n  .${kind}(${stringLiteral(name)}, {\n${lines.join('')}  })`
}

function boundarySources({ boundaries, allow }: DeclaredTable): string[] {
  const commands = allow.map(stringLiteral).join(', ')
  const allowed = allow.length === 0 ? "'none'" : allow.length === 1 ? commands : `[${commands}]`
  const options = allow.length === COMMANDS.length ? '' : `, { allow: ${allowed} }`
  return boundaries.map(
    ({ column, field }) => `\n  .isolateBy(${stringLiteral(column)}, ${stringLiteral(field)}${options})`,
  )
}

function tableSource(table: DeclaredTable): string {
  const call = `.table(${relationSource(table)}${table.forced ? '' : ', { force: false }'})`
  const calls = [...boundarySources(table), ...table.policies.map(policySource)]
  const chains: string[] = []
  for (let start = 0; start < calls.length; start += MAX_CHAIN)
    chains.push(`rls\n  ${call}${calls.slice(start, start + MAX_CHAIN).join('')}`)
  return chains.join('\n\n') || `rls${call}`
}

function creationSource({ role, fields, tables }: ImportPlan): string {
  const named = new Set(tables.flatMap(({ policies }) => policies.flatMap(({ roles }) => roles)))
  named.delete('public')
  const notes = [
    'With `grants: false`, roles and grants stay yours: migrations make none.',
    role === undefined && 'Statements run as the login role. Add `role` to run them as another.',
    role === undefined &&
      named.size > 0 &&
      `The policies name ${[...named].sort(compareText).map(displayName).join(', ')}.`,
    fields.length > 0 && 'Each field is required. Add `optional: true` where a request may lack it.',
  ]
  const options = `${role === undefined ? '' : `role: ${stringLiteral(role)}, `}grants: false`
  const lines = fields.map(
    ({ name, type, setting }) =>
      `  ${propertyName(name)}: { type: '${type}', setting: ${stringLiteral(setting)} },\n`,
  )
  const context = lines.length > 0 ? `.withContext({\n${lines.join('')}})` : ''
  const comment = lineComment(notes.filter((note) => note).join('\n'))
  return `${comment}\nexport const rls = createRls<Database>({ ${options} })${context}`
}

function unwatchedSource({ unwatched }: ImportPlan): string {
  const title = '`check` does not watch these functions, which the policies depend on. See rls.function().'
  return unwatched.length > 0 ? lineComment([title, ...unwatched.map((name) => `- ${name}`)].join('\n')) : ''
}

export function registrySource(plan: ImportPlan, tables: readonly DeclaredTable[]): string {
  const clauses = tables.flatMap(({ policies }) =>
    policies.flatMap(({ using, withCheck }) => [using, withCheck]),
  )
  const kinds = new Set(clauses.flatMap((clause) => (clause ? termsIn(clause) : [])).map(({ kind }) => kind))
  const raw = kinds.has('raw')
  const sections = [
    `${raw ? "import { sql } from 'kysely'\n" : ''}import { createRls${kinds.has('current user') ? ', currentUser' : ''} } from 'kysely-rls'`,
    '// Replace this with the type that you give to Kysely.\ntype Database = Record<string, Record<string, unknown>>',
    creationSource(plan),
    unwatchedSource(plan),
    ...tables.map(tableSource),
    plan.views.map((view) => `rls.view(${relationSource(view)})`).join('\n'),
    ...plan.dormant.map((table) =>
      lineComment(
        `Row-level security is off on this table. Declaring it turns it on.\n${tableSource(declareTable(table, []))}`,
      ),
    ),
  ]
  return `${sections.filter((section) => section).join('\n\n')}\n`
}
