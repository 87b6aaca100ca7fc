import { createRequire } from 'node:module'
import type { Tracer } from './tracer.js'

/** By default dd-trace reports to an agent on port 8126 or a Unix socket, and asks it for configuration. */
const QUIET = {
  DD_INSTRUMENTATION_TELEMETRY_ENABLED: 'false',
  DD_REMOTE_CONFIGURATION_ENABLED: 'false',
  DD_CRASHTRACKING_ENABLED: 'false',
  DD_FEATURE_FLAGS_ENABLED: 'false',
  DD_PROFILING_ENABLED: 'false',
  DD_RUNTIME_METRICS_ENABLED: 'false',
  DD_TRACE_STATS_COMPUTATION_ENABLED: 'false',
  DD_TRACE_REPORT_HOSTNAME: 'false',
  DD_TRACE_GIT_METADATA_ENABLED: 'false',
  DD_TRACE_STARTUP_LOGS: 'false',
  DD_TRACE_DISABLED_PLUGINS: 'net,dns',
}

const VARYING = /^(_dd\.|error\.stack$|db\.pid$|db\.pool\.wait_time_ms$)/

const sixteenDigits = (id: string) => id.padStart(16, '0').slice(-16)

/** Its `log` exporter writes each trace to standard output, where this keeps it. */
export function startDatadog(options: object, mockPort: number): Tracer {
  Object.assign(process.env, QUIET, {
    DD_TRACE_AGENT_URL: `http://127.0.0.1:${mockPort}`,
    DD_DOGSTATSD_HOST: '127.0.0.1',
    DD_DOGSTATSD_PORT: `${mockPort}`,
  })
  let exported = ''
  process.stdout.write = (text) => {
    exported += text
    return true
  }
  const tracer = createRequire(import.meta.url)('dd-trace').init({
    service: 'app',
    experimental: { exporter: 'log' },
    ...options,
  })

  return {
    inSpan: (name, work) => tracer.trace(name, () => work()),
    setEnabled: (enabled) => tracer.use('pg', { enabled }),
    async finish() {
      const lines = exported.split('\n').filter(Boolean)
      const spans = lines.flatMap((line) => JSON.parse(line).traces.flat())
      spans.sort((a, b) => a.start - b.start)
      return {
        spans: spans.map((span) => ({
          id: sixteenDigits(span.span_id),
          parentId: sixteenDigits(span.parent_id),
          name: span.name,
          sql: span.name === 'pg.query' ? span.resource : undefined,
          failed: span.error === 1,
          attributes: Object.fromEntries(
            Object.entries({ ...span.meta, ...span.metrics }).filter(([name]) => !VARYING.test(name)),
          ),
        })),
        exported,
      }
    },
  }
}
