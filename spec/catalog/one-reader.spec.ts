import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import ts from 'typescript'
import { ROOT } from '../../scripts/checkout.js'
import { queryUrl } from '../support/scratch-database.js'
import { serverUrl } from '../support/server.js'

/** The dialect guards its connections by itself, and a migration's SQL has to run with no library at hand. */
const MAY_READ = ['catalog', 'dialect', 'ddl', 'migration']

const SOURCES = readdirSync(join(ROOT, 'lib'), { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => ({ file: file.replaceAll('\\', '/'), code: readFileSync(join(ROOT, 'lib', file), 'utf8') }))

const outside = (folders: string[]) => SOURCES.filter(({ file }) => !folders.includes(file.split('/')[0]))

/** The text of each string and template, and of no comment. */
function stringsOf(code: string) {
  const found: string[] = []
  const visit = (node: ts.Node) => {
    if (ts.isStringLiteral(node) || ts.isTemplateLiteralToken(node)) found.push(node.text)
    ts.forEachChild(node, visit)
  }
  visit(ts.createSourceFile('source.ts', code, ts.ScriptTarget.Latest))
  return found
}

describe('the one reader of a live database', () => {
  let catalogSql: RegExp
  const readsCatalog = (code: string) => stringsOf(code).some((text) => catalogSql.test(text))

  before(async () => {
    const rows = await queryUrl(
      await serverUrl(),
      `select relname from pg_class where relnamespace = 'pg_catalog'::regnamespace and relkind in ('r', 'v')`,
    )
    const tables = [...rows.map(({ relname }) => relname), 'information_schema'].join('|')
    const functions = 'pg_get_\\w+|has_\\w+_privilege|pg_has_role|row_security_active|to_reg\\w+'
    catalogSql = new RegExp(`\\b(${tables})\\b|\\b(${functions})\\(`, 'i')
  })

  it('is told from other code by the tables and functions that it names', () => {
    expect(readsCatalog(`sql\`select \${a} from pg_catalog.pg_policy\``)).to.equal(true)
    expect(readsCatalog(`run('select * from information_schema.columns')`)).to.equal(true)
    expect(readsCatalog(`run("select has_table_privilege('t', 'select')")`)).to.equal(true)
    expect(readsCatalog(`run('select pg_catalog.set_config($1)') // not pg_class`)).to.equal(false)
    expect(SOURCES.filter(({ code }) => readsCatalog(code)).map(({ file }) => file)).to.include(
      'catalog/relation-queries.ts',
    )
  })

  it('is lib/catalog: no other tool holds catalog SQL', () => {
    const readers = outside(MAY_READ).filter(({ code }) => readsCatalog(code))
    expect(readers.map(({ file }) => file)).to.deep.equal([])
  })

  it('leaves it to lib/analysis to read the SQL that it finds', () => {
    const importing = (sources, module: RegExp) =>
      sources.filter(({ code }) => stringsOf(code).some((text) => module.test(text))).map(({ file }) => file)
    expect(importing(outside(['analysis']), /^libpg-query$/)).to.deep.equal([])
    const tools = SOURCES.filter(({ file }) => /^(check|sandbox|inspect|cli)\//.test(file))
    expect(importing(tools, /sql-tokens\.js$/)).to.deep.equal([])
  })
})
