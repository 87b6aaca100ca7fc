import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import ts from 'typescript'

/** Each entry's name and source file, in the checkout at `root`. */
export function entrySources(root: string): [string, string][] {
  const { name, exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  return Object.entries<any>(exports)
    .filter(([, target]) => target.default)
    .map(([path, target]) => [
      name + path.slice(1),
      join(root, target.default.replace(/dist(.*)js/, 'lib$1ts')),
    ])
}

/**
 * One line for each export, member, parameter and literal that a program can name, such as
 * `kysely-rls RlsOptions.bypass = "setting"`. A release that only adds keeps every line.
 * The members of the `released` interfaces and classes are listed under their own names alone.
 */
export function listTypes(program: ts.Program, root: string, released?: readonly string[]): string[] {
  const checker = program.getTypeChecker()
  const lines = new Set<string>()
  const exported = entrySources(root).flatMap(([entry, file]) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)!)!).map((alias) => ({
      path: `${entry} ${alias.name}`,
      typeOnly: alias.declarations?.some(ts.isTypeOnlyExportDeclaration),
      symbol: alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias,
    })),
  )
  const named = new Set(exported.filter(({ path }) => released?.includes(path) ?? true).map((e) => e.symbol))
  const isOurs = ({ declarations = [] }: { declarations?: readonly ts.Node[] }) =>
    declarations.some((node) => node.getSourceFile().fileName.startsWith(join(root, 'lib')))

  function visit(type: ts.Type, path: string, above: unknown[]) {
    if (type.isUnionOrIntersection()) for (const part of type.types) visit(part, path, above)
    if (type.isStringLiteral()) lines.add(`${path} = ${JSON.stringify(type.value)}`)
    if (!(type.flags & ts.TypeFlags.Object) || above.length > 8) return
    if (checker.isArrayType(type) || type.symbol?.name === 'Promise') {
      return visit(checker.getTypeArguments(type as ts.TypeReference)[0], path, [...above, type])
    }
    if (above.length > 0 && (named.has(type.symbol) || above.includes(type.symbol))) return
    const inside = [...above, type.symbol]
    for (const member of type.getProperties().filter(isOurs)) {
      if (/^(#|__[#@]|prototype$)/.test(member.name)) continue
      lines.add(`${path}.${member.name}`)
      if (member.flags & ts.SymbolFlags.Optional) lines.add(`${path}.${member.name} is optional`)
      visit(checker.getTypeOfSymbol(member), `${path}.${member.name}`, inside)
    }
    for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
      if (!signature.declaration || !isOurs({ declarations: [signature.declaration] })) continue
      for (const [index, parameter] of signature.parameters.entries()) {
        lines.add(`${path}(${index})`)
        visit(checker.getTypeOfSymbol(parameter), `${path}(${index})`, inside)
      }
      visit(signature.getReturnType(), `${path}()`, inside)
    }
  }

  for (const { path, symbol, typeOnly } of exported) {
    lines.add(path)
    if (symbol.flags & ts.SymbolFlags.Type) visit(checker.getDeclaredTypeOfSymbol(symbol), path, [])
    if (typeOnly || !(symbol.flags & ts.SymbolFlags.Value)) continue
    lines.add(`${path} is a value`)
    visit(checker.getTypeOfSymbol(symbol), path, [])
  }
  return [...lines].sort()
}

/** One line for each command, flag, choice and audit rule. `run` gives what a command line prints. */
export async function listCommands(run: (args: string[]) => Promise<string>): Promise<string[]> {
  const items = async (args: string[]) => [
    ...(await run([...args, '--help']))
      .split('\nExamples:')[0]
      .matchAll(/^ {2}(\S.*?) {2,}(.*(?:\n {3,}.*)*)/gm),
  ]
  const terms = (await items([])).map(([, term]) => term.split(/,? /)[0])
  const lines = terms.map((term) => `command ${term}`)
  for (const command of terms.filter((term) => !/^(-|help$)/.test(term))) {
    for (const [, term, text] of await items([command])) {
      const names = term.match(/(?<=^|, )-[\w-]+/g) ?? [term]
      const choices = text.match(/choices:((?:\s+"[^"]+",?)+)/)?.[1].match(/"[^"]+"/g) ?? []
      lines.push(...names.map((name) => `command ${command} ${name}`))
      lines.push(...choices.map((choice) => `command ${command} ${names.at(-1)} = ${choice}`))
    }
  }
  const { rules } = JSON.parse(await run(['audit', '--list-rules', '--format', 'json']))
  return [...lines, ...rules.map(({ rule }) => `audit rule ${rule}`)].sort()
}
