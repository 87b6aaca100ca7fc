import { join, relative } from 'node:path'
import ts from 'typescript'
import { ENTRIES, ROOT } from './checkout.js'

export const SURFACE_FILE: string = join(ROOT, 'spec/package/surface.txt')

const DIST = join(ROOT, 'dist')

/** The declaration files that a build would write, as a program, without touching dist/. */
function declarationProgram(): ts.Program {
  const { config } = ts.readConfigFile(join(ROOT, 'tsconfig.build.json'), ts.sys.readFile)
  const overrides = { emitDeclarationOnly: true, removeComments: true, noCheck: true, paths: {} }
  const { fileNames, options } = ts.parseJsonConfigFileContent(config, ts.sys, ROOT, overrides)
  const files = new Map<string, string>()
  ts.createProgram(fileNames, options).emit(undefined, (path, text) => files.set(path, text))

  const host = ts.createCompilerHost(options, true)
  host.fileExists = (path) => (path.startsWith(DIST) ? files.has(path) : ts.sys.fileExists(path))
  host.directoryExists = (path) => path.startsWith(DIST) || ts.sys.directoryExists(path)
  host.readFile = (path) => files.get(path) ?? ts.sys.readFile(path)
  return ts.createProgram([...files.keys()], options, host)
}

function* descendants(node: ts.Node, except: ts.Node | undefined): Generator<ts.Node> {
  if (node === except) return
  yield node
  for (const child of node.getChildren()) yield* descendants(child, except)
}

/** Each entry's names, then every declaration that they reach, exported or not. */
export function describeSurface(): { text: string; withAny: string[] } {
  const program = declarationProgram()
  const checker = program.getTypeChecker()
  const reached = new Set<ts.Node>()
  const values = new Set<ts.Node | undefined>()
  // Users cannot call the constructor of a class that they get only as a type.
  const hiddenConstructor = (node: ts.Node): ts.Node | undefined =>
    ts.isClassDeclaration(node) && !values.has(node)
      ? node.members.find(ts.isConstructorDeclaration)
      : undefined
  const resolve = (symbol: ts.Symbol): ts.Symbol =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol
  const reach = (symbol: ts.Symbol | undefined): void => {
    for (const declaration of (symbol && resolve(symbol).declarations) ?? []) {
      const statement = ts.findAncestor(declaration, (node) => node.parent && ts.isSourceFile(node.parent))
      if (statement?.getSourceFile().fileName.startsWith(DIST)) reached.add(statement)
    }
  }

  const lists = ENTRIES.map(({ specifier, file }) => {
    const source = program.getSourceFile(join(ROOT, file.replace(/\.js$/, '.d.ts')))
    const module = source && checker.getSymbolAtLocation(source)
    if (!source || !module) throw new Error(`${specifier} has no source in lib/.`)
    for (const augmentation of source.statements.filter(ts.isModuleDeclaration)) reached.add(augmentation)
    const names = checker.getExportsOfModule(module).map((symbol) => {
      reach(symbol)
      const { valueDeclaration } = resolve(symbol)
      if (!valueDeclaration || symbol.declarations?.some(ts.isTypeOnlyExportDeclaration)) {
        return `  type ${symbol.name}`
      }
      values.add(valueDeclaration)
      return `  ${symbol.name}`
    })
    return [specifier, ...names.sort()].join('\n')
  })

  const withAny: string[] = []
  for (const statement of reached) {
    for (const node of descendants(statement, hiddenConstructor(statement))) {
      if (ts.isIdentifier(node)) reach(checker.getSymbolAtLocation(node))
      if (node.kind === ts.SyntaxKind.AnyKeyword) {
        withAny.push(`${relative(DIST, node.getSourceFile().fileName)}: ${node.parent.getText()}`)
      }
    }
  }

  // In an order, and with no paths, that moving code between files leaves as it is.
  const nameOf = (text: string): string => text.replace(/^(abstract )?\w+ /, '')
  const declarations = [...reached]
    .map((statement) => statement.getText().replace(hiddenConstructor(statement)?.getFullText() ?? '', ''))
    .map((text) => text.replace(/^(export )?(declare )?|import\("\.[^"]*"\)\./g, ''))
    .sort((a, b) => (nameOf(a) < nameOf(b) ? -1 : 1))
  const heading =
    'The public surface. `npm run surface` writes this file, and CI fails when it is out of date.'
  return { text: `${[heading, ...lists, ...declarations].join('\n\n')}\n`, withAny }
}
