import { createHash } from 'node:crypto'
import type { CompiledQuery, QueryCompiler } from 'kysely'
import type { Scope } from '../scope.js'
import { type Fault, findFault } from './find-fault.js'
import { maskValues, shapeOf } from './mask-values.js'
import type { Observation } from './observation.js'

/** Past this the oldest is forgotten, so a statement may be reported again, but none is missed. */
const MAX_REMEMBERED = 10_000
const MAX_FRAMES = 40
const LIBRARY_FRAME =
  /[\\/]node_modules[\\/]kysely(-rls)?[\\/]|[\\/]lib[\\/](dialect|context|policy)[\\/]|\(node:|^at node:/

type Trace = { stack?: string }

/** V8 writes out the frames only when they are read. */
function trace(): Trace {
  const holder: Trace = {}
  const limit = Error.stackTraceLimit
  Reflect.set(Error, 'stackTraceLimit', MAX_FRAMES)
  Error.captureStackTrace(holder, trace)
  Reflect.set(Error, 'stackTraceLimit', limit)
  return holder
}

function callersIn({ stack }: Trace): string {
  const frames = `${stack}`
    .split('\n')
    .slice(1)
    .map((frame) => frame.trim())
  const callers = frames.filter((frame) => !LIBRARY_FRAME.test(frame))
  return (callers.length > 0 ? callers : frames).join('\n')
}

/** Tells the `observe` option of each distinct statement that enforcement would break. */
export class Observer {
  readonly #observe: (observation: Observation) => unknown
  /** Hashes, so that long statements take no more room than short ones. */
  readonly #reported = new Set<string>()
  readonly #traces = new WeakMap<CompiledQuery, Trace>()
  #hasFailed = false

  constructor(observe: (observation: Observation) => unknown) {
    this.#observe = observe
    process.emitWarning(
      'RlsDialect has the option `observe`, so nothing is enforced: statements run as the login, and reach the rows of every tenant. Remove the option to enforce the policies.',
      { type: 'RlsWarning' },
    )
  }

  /** Kysely compiles a query in the call of `execute()`. When it has a connection, the caller has left the stack. */
  tracing(compiler: QueryCompiler): QueryCompiler {
    return {
      compileQuery: (...parts) => {
        const query = compiler.compileQuery(...parts)
        this.#traces.set(query, trace())
        return query
      },
    }
  }

  see(query: CompiledQuery, scope: Scope): void {
    const fault = findFault(query.sql, scope)
    if (fault) this.report(query, fault)
  }

  report(query: CompiledQuery, { reason, tables }: Fault): void {
    const sql = maskValues(query.sql)
    const key = createHash('sha256')
      .update(`${reason} ${shapeOf(sql)}`)
      .digest('base64')
    const known = this.#reported.delete(key)
    this.#reported.add(key)
    if (known) return
    if (this.#reported.size > MAX_REMEMBERED)
      this.#reported.delete(this.#reported.values().next().value as string)
    void this.#tell({ reason, sql, tables, stack: callersIn(this.#traces.get(query) ?? trace()) })
  }

  /** To observe must not break a request that works. */
  async #tell(observation: Observation): Promise<void> {
    try {
      await this.#observe(observation)
    } catch (error) {
      if (this.#hasFailed) return
      this.#hasFailed = true
      process.emitWarning(
        `The \`observe\` function failed, so reports are being lost: ${(error as Error)?.message}`,
        {
          type: 'RlsWarning',
        },
      )
    }
  }
}
