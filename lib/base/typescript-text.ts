/** What an editor would hide, a checkout would convert, or a reader would see in the wrong order. */
const INVISIBLE = /(?![\n ])[\p{Cc}\p{Cf}\p{Z}]/gu

function visible(text: string): string {
  return text.replace(INVISIBLE, (found) => `\\u{${(found.codePointAt(0) as number).toString(16)}}`)
}

export function stringLiteral(text: string): string {
  return `'${visible(text.replace(/[\\']/g, '\\$&')).replaceAll('\n', '\\n')}'`
}

export function templateLiteral(text: string): string {
  return `\`${visible(text.replace(/[\\`]|\$(?=\{)/g, '\\$&'))}\``
}

export function propertyName(name: string): string {
  return /^[A-Za-z_$][\w$]*$/.test(name) ? name : stringLiteral(name)
}

/** The space keeps a line from being a triple-slash directive, and the dash from being a `@ts-` one. */
export function lineComment(text: string): string {
  return visible(text)
    .split('\n')
    .map((line, index) => `// ${index > 0 && /^[\s/]*@/.test(line) ? '- ' : ''}${line}`.trimEnd())
    .join('\n')
}
