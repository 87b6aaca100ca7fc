import { createRequire } from 'node:module'
import type { Tracer } from './tracer.js'

const require = createRequire(import.meta.url)

/** A hook cannot be sent to a child process, so the spec asks for one by its name. */
const HOOKS = {
  requestHook: (span, { query }) =>
    span.setAttribute('hook.request', JSON.stringify([query.text, query.values])),
  responseHook: (span, { data }) => span.setAttribute('hook.response', `${data.command} ${data.rowCount}`),
  connectionHook: (span, { connection }) => span.setAttribute('hook.connection', connection.database),
}

/** The provider is made by hand, so it detects no resources and has no exporter but the one in memory. */
export function startOpenTelemetry(options: object): Tracer {
  const { SpanStatusCode } = require('@opentelemetry/api')
  const { PgInstrumentation } = require('@opentelemetry/instrumentation-pg')
  const sdk = require('@opentelemetry/sdk-trace-node')

  const exporter = new sdk.InMemorySpanExporter()
  const provider = new sdk.NodeTracerProvider({ spanProcessors: [new sdk.SimpleSpanProcessor(exporter)] })
  provider.register()
  const config = Object.entries(options).map(([name, value]) => [name, HOOKS[name] ?? value])
  const instrumentation = new PgInstrumentation(Object.fromEntries(config))
  const tracer = provider.getTracer('app')

  return {
    inSpan: (name, work) => tracer.startActiveSpan(name, (span) => work().finally(() => span.end())),
    setEnabled: (enabled) => (enabled ? instrumentation.enable() : instrumentation.disable()),
    async finish() {
      await provider.forceFlush()
      const ended = exporter.getFinishedSpans()
      return {
        spans: ended.map((span) => ({
          id: span.spanContext().spanId,
          parentId: span.parentSpanContext?.spanId,
          name: span.name,
          sql: span.attributes['db.query.text'],
          failed: span.status.code === SpanStatusCode.ERROR,
          attributes: span.attributes,
        })),
        exported: JSON.stringify(
          ended.map(({ name, attributes, events, status }) => [name, attributes, events, status]),
        ),
      }
    },
  }
}
