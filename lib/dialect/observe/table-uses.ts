import { isName, type SqlToken, sqlTokens } from '../../base/sql-tokens.js'
import type { Command } from '../../policy/security-state.js'
import type { NamedTable } from '../named-tables.js'

export interface TableUse extends NamedTable {
  readonly commands: Set<Command>
  /** The columns that an insert lists or an update sets. */
  readonly written: { readonly insert: string[]; readonly update: string[] }
  /** Whether `*` may stand for its columns. */
  star: boolean
}

export interface StatementUses {
  readonly tables: readonly TableUse[]
  /** The names that stand before a parenthesis. Some are keywords. */
  readonly calls: readonly string[]
}

/** What is known between one pair of parentheses. */
interface Level {
  /** Outside a query, FROM belongs to something like `extract(year from born)`. */
  query: boolean
  /** The clause in which a comma brings another table, or another column to set. */
  list?: 'from' | 'set' | undefined
  /** The command on the table that the next name stands for. */
  next?: Command | undefined
  star?: boolean
  target?: TableUse
  /** The written columns, if these parentheses list some. */
  columns?: string[] | undefined
  readonly tables: TableUse[]
}

const ENDS_LIST =
  /^(where|group|having|window|order|limit|offset|fetch|for|union|except|intersect|returning|when|do)$/
const STARTS_QUERY = /^(select|with|values|table|insert|update|delete|merge)$/

/**
 * Finds the tables of a statement and what it does to each, from its keywords. The main entry cannot
 * afford a parser, and a mistake here costs only a wrong report.
 */
class UseReader {
  readonly tables: TableUse[] = []
  readonly calls: string[] = []
  /** The names of common table expressions. */
  readonly common = new Set<string>()
  readonly #tokens: SqlToken[]
  readonly #outer: Level[] = []
  #level: Level = { query: false, tables: [] }
  #at = 0

  constructor(sql: string) {
    this.#tokens = [...sqlTokens(sql)].filter(({ kind }) => kind !== 'comment')
    for (; this.#at < this.#tokens.length; this.#at++) this.#read()
  }

  /** The keyword or symbol at this distance. A quoted name is neither. */
  #code(offset: number): string {
    const token = this.#tokens[this.#at + offset]
    return token?.kind === 'word' || token?.kind === 'symbol' ? token.text : ''
  }

  #read(): void {
    const level = this.#level
    const token = this.#tokens[this.#at] as SqlToken
    const code = this.#code(0)
    const before = this.#code(-1)
    if (code === '(') this.#open()
    else if (code === ')') this.#level = this.#outer.pop() ?? level
    else if (code === ';') this.#level = { query: false, tables: [] }
    else if (code === ',' && level.list === 'from') level.next = 'select'
    else if (code === '*' && /^(select|distinct|returning|[,.])$/.test(before)) this.#star()
    else if (!isName(token)) return
    else if (level.next && !STARTS_QUERY.test(code)) this.#table(level.next)
    else if (level.columns && !STARTS_QUERY.test(code)) level.columns.push(token.text)
    else if (level.list === 'set' && (before === 'set' || before === ',') && this.#code(1) === '=')
      level.target?.written.update.push(token.text)
    else {
      if (/^(with|recursive|,)$/.test(before) && this.#definesCommon()) this.common.add(token.text)
      else if (this.#code(1) === '(') this.calls.push(token.text)
      if (before !== '.' && before !== 'as') this.#keyword(code, before)
      else if (before === 'as' && code === 'select') level.query = true
    }
  }

  #open(): void {
    const outer = this.#level
    const { next, target } = outer
    const before = this.#code(-1)
    const inserts =
      target?.commands.has('insert') &&
      (before === 'insert' || (!outer.query && isName(this.#tokens[this.#at - 1])))
    const sets = outer.list === 'set' && (before === 'set' || before === ',')
    // In FROM, parentheses hold a subquery or a join.
    this.#level = {
      query: false,
      tables: [],
      next,
      list: next && 'from',
      columns: sets ? target?.written.update : inserts ? target?.written.insert : undefined,
    }
    outer.next = undefined
    this.#outer.push(outer)
  }

  #star(): void {
    const level = this.#level
    level.star = true
    if (level.target && level.list === undefined) level.target.star = true
  }

  /** `name as (`, or `name (columns) as (`. */
  #definesCommon(): boolean {
    let offset = 1
    if (this.#code(offset) === '(') {
      do offset++
      while (isName(this.#tokens[this.#at + offset]) || this.#code(offset) === ',')
      offset++
    }
    return this.#code(offset) === 'as' && /^(\(|materialized|not)$/.test(this.#code(offset + 1))
  }

  #table(command: Command): void {
    const level = this.#level
    if (this.#code(0) === 'only' || this.#code(0) === 'lateral') return
    const parts = [this.#tokens[this.#at]?.text as string]
    while (this.#code(1) === '.' && isName(this.#tokens[this.#at + 2])) {
      this.#at += 2
      parts.unshift(this.#tokens[this.#at]?.text as string)
    }
    level.next = undefined
    const [name, schema] = parts as [string, string?]
    if (command === 'select' && this.#code(1) === '(') return void this.calls.push(name)
    const star = command === 'select' && level.star === true
    const use: TableUse = {
      schema,
      name,
      commands: new Set([command]),
      written: { insert: [], update: [] },
      star,
    }
    this.tables.push(use)
    level.tables.push(use)
    if (command !== 'select' || (!level.query && this.#code(-2 * parts.length) === 'merge'))
      level.target = use
  }

  #keyword(word: string, before: string): void {
    const level = this.#level
    if (STARTS_QUERY.test(word)) level.next = level.list = level.columns = undefined
    if (ENDS_LIST.test(word) && (word !== 'when' || this.#code(1) === 'matched' || this.#code(1) === 'not'))
      level.list = undefined
    switch (word) {
      case 'select':
      case 'values':
        level.query = true
        break
      case 'table':
      case 'join':
        level.next = 'select'
        break
      case 'into':
        if (before === 'insert') level.next = 'insert'
        if (before === 'merge') level.next = 'select'
        break
      case 'from':
        if (before === 'delete') level.next = 'delete'
        else if (level.query && !(before === 'distinct' && /^(is|not)$/.test(this.#code(-2))))
          this.#fromList()
        level.query ||= before === 'delete'
        break
      case 'using':
        // After a join it lists columns.
        if (level.target && level.list !== 'from') this.#fromList()
        break
      case 'returning':
        // To return a column takes the right to select it.
        if (isName(this.#tokens[this.#at + 1])) level.target?.commands.add('select')
        break
      case 'set':
        level.list = 'set'
        break
      case 'insert':
      case 'delete':
        if (before === 'then') level.target?.commands.add(word)
        break
      case 'update':
      case 'share':
        if (before === 'for' || before === 'key') this.#lock()
        else if (before === 'do' || before === 'then') level.target?.commands.add('update')
        else if (word === 'update') Object.assign(level, { query: true, next: 'update' })
    }
  }

  #fromList(): void {
    Object.assign(this.#level, { query: true, next: 'select', list: 'from' })
  }

  /** To lock a row takes the right to update it. OF names aliases, which are not followed. */
  #lock(): void {
    if (this.#code(1) !== 'of') for (const use of this.#level.tables) use.commands.add('update')
  }
}

export function statementUses(sql: string): StatementUses {
  const { tables, calls, common } = new UseReader(sql)
  // PostgreSQL never takes the target of a write for a common table expression.
  const isCommon = ({ schema, name, commands }: TableUse): boolean =>
    schema === undefined && common.has(name) && [...commands][0] === 'select'
  return { tables: tables.filter((use) => !isCommon(use)), calls }
}
