const MAX_DEPTH = 32
const MAX_VALUES = 4_000_000

/** To be asked before `JSON.parse`, which can need a hundred times the memory of its text. */
export function jsonLimitProblem(text: string): string | undefined {
  let [depth, values, inString] = [0, 0, false]
  for (let at = 0; at < text.length; at++) {
    const character = text[at]
    if (character === '"') inString = !inString
    else if (inString) at += character === '\\' ? 1 : 0
    else if (character === ']' || character === '}') depth--
    else if (character === ',' || character === '[' || character === '{') {
      if (character !== ',' && ++depth > MAX_DEPTH) return `is nested more than ${MAX_DEPTH} levels deep`
      if (++values > MAX_VALUES) return `holds more than ${MAX_VALUES.toLocaleString('en')} values`
    }
  }
  return undefined
}
