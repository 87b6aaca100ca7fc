import { behavesAsPostgresDialect } from './behaves-as-postgres-dialect.js'

describe('under @sentry/node', () => {
  const tracer = 'sentry'

  behavesAsPostgresDialect('with no options', { tracer })
  behavesAsPostgresDialect('with whole transactions in place of a stream of spans', {
    tracer,
    options: { traceLifecycle: 'static' },
  })
})
