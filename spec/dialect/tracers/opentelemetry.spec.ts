import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { expect } from 'chai'
import { behavesAsPostgresDialect } from './behaves-as-postgres-dialect.js'

const COMMENT = { adds: /\/\*traceparent='<span 0>'\*\//, breaksStreams: true }

const OPTIONS = {
  enhancedDatabaseReporting: { attribute: 'db.postgresql.values' },
  requestHook: { attribute: 'hook.request' },
  responseHook: { attribute: 'hook.response' },
  connectionHook: { attribute: 'hook.connection' },
  requireParentSpan: {},
  addSqlCommenterCommentToQueries: COMMENT,
  ignoreConnectSpans: {},
  enableTraceContextPropagation: { adds: / <span 0>$/m },
}

describe('under @opentelemetry/instrumentation-pg', () => {
  const tracer = 'opentelemetry'

  it('is tried with every option that the instrumentation declares', () => {
    const types = '@opentelemetry/instrumentation-pg/build/src/types.d.ts'
    const declared = readFileSync(createRequire(import.meta.url).resolve(types), 'utf8')
    const options = declared.split('interface PgInstrumentationConfig')[1]!.match(/(?<=^ {4})\w+(?=\?:)/gm)
    expect(Object.keys(OPTIONS)).to.have.members(options!)
  })

  behavesAsPostgresDialect('with no options', { tracer })
  behavesAsPostgresDialect('not enabled', { tracer, options: { enabled: false } }, { silent: true })
  for (const [option, expected] of Object.entries(OPTIONS)) {
    behavesAsPostgresDialect(`with ${option}`, { tracer, options: { [option]: true } }, expected)
  }

  // The tracer leaves the connection's first query alone, and passes on a copy of each later one.
  behavesAsPostgresDialect(
    'with requireParentSpan and addSqlCommenterCommentToQueries',
    { tracer, options: { requireParentSpan: true, addSqlCommenterCommentToQueries: true } },
    COMMENT,
  )

  const options = Object.fromEntries(Object.keys(OPTIONS).map((option) => [option, true]))
  behavesAsPostgresDialect('with all options', { tracer, options }, COMMENT)
  for (const switched of ['on first', 'off first'] as const) {
    behavesAsPostgresDialect(
      `switched between statements, ${switched}`,
      { tracer, options, switched },
      COMMENT,
    )
  }
})
