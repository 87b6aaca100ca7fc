import { behavesAsPostgresDialect } from './behaves-as-postgres-dialect.js'

describe('under dd-trace', () => {
  const tracer = 'datadog'
  const full = { dbmPropagationMode: 'full' }
  const traceparent = { adds: /^\/\*dddb=.*traceparent='<span 0>'\*\/ select/m }

  behavesAsPostgresDialect('with no options', { tracer })
  behavesAsPostgresDialect(
    "with dbmPropagationMode 'service'",
    { tracer, options: { dbmPropagationMode: 'service' } },
    { adds: /^\/\*dddb=[^<]*\*\/ select/ },
  )
  behavesAsPostgresDialect("with dbmPropagationMode 'full'", { tracer, options: full }, traceparent)
  behavesAsPostgresDialect(
    'switched between statements',
    { tracer, options: full, switched: 'off first' },
    traceparent,
  )
})
