import { relative, resolve } from 'node:path'
import { Kysely, PostgresDialect } from 'kysely'
import type { Pool } from 'pg'
import { invalidArgument } from '../base/invalid-argument.js'
import { type Finding, type OnProgress, SEVERITIES, type Severity } from '../check/finding.js'
import { loadConfig } from '../inspect/index.js'
import { findConfig } from '../project/find-config.js'
import type { LoadedConfig } from '../project/load-config.js'
import { connect } from './connect.js'
import { urlInEnvFile } from './env-file.js'
import { EXIT, type ExitCode } from './exit-code.js'
import { formatFindings } from './format-findings.js'
import { ProgressLine } from './progress-line.js'
import { printable, type Terminal } from './terminal.js'

/** The values of the options in options.ts, for a command that has them. */
export interface SharedOptions {
  readonly config?: string
  readonly url?: string
  readonly format?: 'text' | 'json'
  readonly failOn?: Severity | 'never'
}

export interface ReportOptions {
  /** What to say when there are no findings. */
  readonly clean?: string
  /** More keys for the JSON object. */
  readonly json?: Readonly<Record<string, unknown>>
}

/** What a command reaches the world through: its config, its database and its output. */
export class Shell {
  readonly #terminal: Terminal
  readonly #options: SharedOptions
  readonly #progress: ProgressLine
  #pool: Promise<Pool> | undefined
  readonly onProgress: OnProgress

  constructor(terminal: Terminal, options: SharedOptions) {
    this.#terminal = terminal
    this.#options = options
    this.#progress = new ProgressLine(terminal.stderr)
    this.onProgress = this.#progress.update
  }

  get json(): boolean {
    return this.#options.format === 'json'
  }

  /** The absolute form of a path that the user typed. */
  path(given: string): string {
    return resolve(this.#terminal.cwd, given)
  }

  config(): Promise<LoadedConfig> {
    return loadConfig({ file: this.#options.config, cwd: this.#terminal.cwd })
  }

  /** Undefined only if there is none. A broken config is still an error. */
  async optionalConfig(): Promise<LoadedConfig | undefined> {
    const absent = this.#options.config === undefined && findConfig(this.#terminal.cwd) === undefined
    return absent ? undefined : await this.config()
  }

  /** It is closed when the command ends. */
  async pool(): Promise<Pool> {
    this.#pool ??= this.#connect()
    return await this.#pool
  }

  async #connect(): Promise<Pool> {
    const { cwd, env } = this.#terminal
    if (this.#options.url !== undefined) return await connect(this.#options.url.trim(), '--url')
    const variable = env.DATABASE_URL?.trim()
    if (variable) return await connect(variable, 'DATABASE_URL')
    const found = await urlInEnvFile(cwd)
    if (!found)
      throw invalidArgument('Name the database with --url or DATABASE_URL, which may be in a .env file.')
    const source = `DATABASE_URL from ${relative(cwd, found.file)}`
    this.note(`Using ${source}.`)
    return await connect(found.url, source)
  }

  /** Plain Kysely, as the URL's login. */
  async database(): Promise<Kysely<unknown>> {
    return new Kysely({ dialect: new PostgresDialect({ pool: await this.pool() }) })
  }

  /** A line of the result, for people. */
  print(text: string): void {
    this.printExactly(printable(text))
  }

  /** A result for programs, such as SQL, with no character escaped. */
  printExactly(text: string): void {
    this.#progress.clear()
    this.#terminal.stdout.write(text.endsWith('\n') ? text : `${text}\n`)
  }

  printJson(value: unknown): void {
    this.printExactly(JSON.stringify(value, (_, item) => (typeof item === 'bigint' ? `${item}` : item), 2))
  }

  /** A remark that is no part of the result, on standard error. */
  note(text: string): void {
    this.#progress.clear()
    this.#terminal.stderr.write(`${printable(text)}\n`)
  }

  /** Prints findings in the chosen format, and gives the exit code that they call for. */
  report(findings: readonly Finding[], { clean = 'No findings.', json }: ReportOptions = {}): ExitCode {
    if (this.json) this.printJson({ findings, ...json })
    else this.print(findings.length > 0 ? formatFindings(findings) : clean)
    return this.exitCode(findings)
  }

  exitCode(findings: readonly Finding[]): ExitCode {
    const { failOn = 'error' } = this.#options
    const failing = failOn === 'never' ? [] : SEVERITIES.slice(0, SEVERITIES.indexOf(failOn) + 1)
    return findings.some(({ severity }) => failing.includes(severity)) ? EXIT.findings : EXIT.clean
  }

  async close(): Promise<void> {
    this.#progress.clear()
    const pool = await this.#pool?.catch(() => undefined)
    if (pool && !pool.ending) await pool.end()
  }
}
