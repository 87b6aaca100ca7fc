import { displayName } from '../../base/sql-text.js'
import { lineComment, propertyName, stringLiteral, templateLiteral } from '../../base/typescript-text.js'
import { compareText, type PolicyState, type RelationName } from '../../policy/security-state.js'
import type { ImportedTable, ImportPlan } from './plan-import.js'

/** The compiler and the config loader both recurse once for each call of a chain. */
const MAX_CHAIN = 50

/** A plain name stays itself under CamelCasePlugin too, should the team add it. */
function relationSource({ schema, name }: RelationName): string {
  if (![schema, name].every((part) => /^[a-z][a-z0-9_]*$/.test(part)))
    return `{ schema: ${stringLiteral(schema)}, name: ${stringLiteral(name)} }`
  return stringLiteral(schema === 'public' ? name : `${schema}.${name}`)
}

function policySource({ name, kind, command, roles, using, withCheck }: PolicyState): string {
  const to = roles.map(stringLiteral).join(', ')
  const options = [
    command !== 'all' && `for: '${command}'`,
    !roles.includes('public') && `to: ${roles.length === 1 ? to : `[${to}]`}`,
    using !== null && `using: sql${templateLiteral(using)}`,
    withCheck !== null && `withCheck: sql${templateLiteral(withCheck)}`,
  ]
  const lines = options.flatMap((option) => (option ? `    ${option},\n` : []))
  return `\n  .${kind}(${stringLiteral(name)}, {\n${lines.join('')}  })`
}

function tableSource(table: ImportedTable): string {
  const call = `.table(${relationSource(table)}${table.forced ? '' : ', { force: false }'})`
  const chains: string[] = []
  for (let start = 0; start < table.policies.length; start += MAX_CHAIN) {
    const policies = table.policies.slice(start, start + MAX_CHAIN)
    chains.push(`rls\n  ${call}${policies.map(policySource).join('')}`)
  }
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

export function registrySource(plan: ImportPlan): string {
  const raw = plan.tables.some(({ policies }) => policies.length > 0)
  const sections = [
    `${raw ? "import { sql } from 'kysely'\n" : ''}import { createRls } from 'kysely-rls'`,
    '// Replace this with the type that you give to Kysely.\ntype Database = Record<string, Record<string, unknown>>',
    creationSource(plan),
    ...plan.tables.map(tableSource),
    plan.views.map((view) => `rls.view(${relationSource(view)})`).join('\n'),
    ...plan.dormant.map((table) =>
      lineComment(
        `Row-level security is off on this table. Declaring it turns it on.\n${tableSource(table)}`,
      ),
    ),
  ]
  return `${sections.filter((section) => section).join('\n\n')}\n`
}
