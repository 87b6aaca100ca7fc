import { createRequire } from 'node:module'
import type { Tracer } from './tracer.js'

/** It has no integration but that for `pg`, and its transport keeps the envelopes in memory. */
export function startSentry(options: object, mockPort: number): Tracer {
  const Sentry = createRequire(import.meta.url)('@sentry/node')
  const envelopes: unknown[] = []
  const ended: any[] = []
  const client = Sentry.init({
    dsn: `http://key@127.0.0.1:${mockPort}/1`,
    transport: () => ({
      send: async (envelope) => ({ statusCode: envelopes.push(envelope) && 200 }),
      flush: async () => true,
    }),
    defaultIntegrations: false,
    integrations: [Sentry.postgresIntegration()],
    sendClientReports: false,
    includeServerName: false,
    spotlight: false,
    tracesSampleRate: 1,
    ...options,
  })
  client.on('spanEnd', (span) => ended.push(Sentry.spanToJSON(span)))

  return {
    inSpan: (name, work) => Sentry.startSpan({ name }, work),
    async finish() {
      await Sentry.flush()
      return {
        spans: ended.map((span) => ({
          id: span.span_id,
          parentId: span.parent_span_id,
          name: span.name,
          sql: span.attributes['db.query.text'],
          failed: span.status === 'error',
          attributes: span.attributes,
        })),
        exported: JSON.stringify(envelopes),
      }
    },
  }
}
