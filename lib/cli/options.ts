import { Option } from 'commander'

export function configOption(): Option {
  return new Option(
    '-c, --config <file>',
    'the config or its folder (default: the nearest rls.config.ts, .js or .mjs)',
  )
}

export function urlOption(): Option {
  return new Option(
    '--url <url>',
    'the database, as postgres://user@host/name (default: $DATABASE_URL, or that in .env)',
  )
}

export function formatOption(): Option {
  return new Option('--format <format>', 'how to print the result').choices(['text', 'json']).default('text')
}

export function failOnOption(): Option {
  return new Option('--fail-on <severity>', 'the least severity that exits with 1')
    .choices(['error', 'warning', 'info', 'never'])
    .default('error')
}

/** The parser of an option that may be given more than once. */
export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value]
}

/** The end of a command's help. Each line is what follows `kysely-rls`. */
export function examples(...lines: string[]): string {
  const heading = lines.length === 1 ? 'Example' : 'Examples'
  return `\n${heading}:\n${lines.map((line) => `  kysely-rls ${line}`).join('\n')}`
}
