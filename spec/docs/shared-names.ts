import ts from 'typescript'

interface Declared {
  readonly name: string
  readonly typeOnly: boolean
  readonly exported: boolean
}

const parse = (code: string) => ts.createSourceFile('block.ts', code, ts.ScriptTarget.Latest, true)

function boundNames(name: ts.BindingName): string[] {
  if (ts.isIdentifier(name)) return [name.text]
  return name.elements.flatMap((element) => (ts.isBindingElement(element) ? boundNames(element.name) : []))
}

function importedNames({ importClause: clause }: ts.ImportDeclaration): Declared[] {
  if (!clause) return []
  const bindings = clause.namedBindings
  const named = !bindings ? [] : ts.isNamespaceImport(bindings) ? [bindings] : bindings.elements
  return [...(clause.name ? [clause] : []), ...named].map((node) => ({
    name: node.name!.text,
    typeOnly: ts.isTypeOnlyImportDeclaration(node),
    exported: false,
  }))
}

function declaredBy(statement: ts.Statement): Declared[] {
  if (ts.isImportDeclaration(statement)) return importedNames(statement)
  const modifiers = (ts.canHaveModifiers(statement) && ts.getModifiers(statement)) || []
  const has = (kind: ts.SyntaxKind) => modifiers.some((modifier) => modifier.kind === kind)
  const exported = has(ts.SyntaxKind.ExportKeyword) && !has(ts.SyntaxKind.DefaultKeyword)
  if (ts.isVariableStatement(statement)) {
    const names = statement.declarationList.declarations.flatMap(({ name }) => boundNames(name))
    return names.map((name) => ({ name, typeOnly: false, exported }))
  }
  const typeOnly = ts.isInterfaceDeclaration(statement) || ts.isTypeAliasDeclaration(statement)
  if (typeOnly || ts.isFunctionDeclaration(statement) || ts.isClassDeclaration(statement)) {
    return statement.name ? [{ name: statement.name.text, typeOnly, exported }] : []
  }
  return []
}

const specifier = ({ name, typeOnly }: Declared) => (typeOnly ? `type ${name}` : name)

/** The names that a page has introduced so far, and the module that has each. */
export class SharedNames {
  readonly #names = new Map<string, Declared & { module: string }>()

  /** A file shares what it exports. */
  addFile(file: string, code: string) {
    const declared = parse(code).statements.flatMap(declaredBy)
    for (const name of declared.filter(({ exported }) => exported)) this.#add(name, file)
  }

  /** Makes a module of a fragment, on the same lines: it imports the names it uses and exports its own. */
  link(file: string, code: string) {
    const source = parse(code)
    const own = source.statements.flatMap(declaredBy)
    const words = new Set(code.match(/[\w$]+/g))
    const imports = [...this.#names.values()]
      .filter(({ name }) => words.has(name) && !own.some((declared) => declared.name === name))
      .map((declared) => `import { ${specifier(declared)} } from '${declared.module}';`)
    const exports = new Set(own.filter(({ exported }) => !exported).map(specifier))
    for (const declared of own) this.#add(declared, file)
    return `${code}\n;${imports.join('')}export { ${[...exports].join(', ')} }\n`
  }

  #add(declared: Declared, file: string) {
    this.#names.set(declared.name, { ...declared, module: `./${file.replace(/\.ts$/, '.js')}` })
  }
}
