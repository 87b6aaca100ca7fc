import { expect } from 'chai'
import { privateServer } from '../../support/server.js'
import { expectedRows, REQUESTS } from './requests.js'
import { type Setup, traceRequests } from './trace-requests.js'

interface Expected {
  /** What the tracer adds to what the server receives: its text, then its `application_name`. */
  adds?: RegExp
  /** An attribute that the option under test gives to some span. */
  attribute?: string
  /** The tracer records no statement. */
  silent?: boolean
  /** The tracer passes on a copy of a cursor, which fails under PostgresDialect too. */
  breaksStreams?: boolean
}

const OWN_NOTES = [[1, 2], [3]]
const DIALECTS = ['scoped', 'prepared']
const BEGIN = /^(begin|start transaction)\b/i
const STREAMS = Object.keys(REQUESTS).filter((request) => request.includes('stream'))
const STATEMENTS = Object.keys(REQUESTS).filter((request) => !STREAMS.includes(request))
const ROLE_CHECK = /\bpg_roles\b/

/** Declares the specs that hold under every tracer, with any options. */
export function behavesAsPostgresDialect(title: string, setup: Setup, expected: Expected = {}) {
  describe(title, () => {
    const server = privateServer()
    let trace: Awaited<ReturnType<typeof traceRequests>>

    before(async () => {
      trace = await traceRequests(setup, server())
    })

    /** The value of `read` for each request and tenant. */
    function collect(dialect: string, requests: string[], read: (key: string) => unknown) {
      const keys = requests.flatMap((request) => [`${request}/0`, `${request}/1`])
      return Object.fromEntries(keys.map((key) => [key, read(`${dialect}/${key}`)]))
    }

    function spansOf(key: string) {
      const parent = trace.spans.find(({ name }) => name === key)!
      return trace.spans.filter(({ parentId }) => parentId === parent.id)
    }

    it('gives each tenant its own rows', () => {
      for (const dialect of ['plain', ...DIALECTS]) {
        for (const [tenant, own] of OWN_NOTES.entries()) {
          for (const [request, rows] of Object.entries(expectedRows(own))) {
            const key = `${dialect}/${request}/${tenant}`
            const failsAnyway = expected.breaksStreams && trace.results[`plain/${request}/${tenant}`].error
            if (failsAnyway && trace.results[key].error) continue
            expect(trace.results[key], key).to.eql(rows)
          }
        }
      }
      expect(trace.wroteUnscoped, 'a write ran as the login').to.equal(false)
    })

    it("has the spans of PostgresDialect, but for BEGIN and the role's check", () => {
      const spans = (dialect: string, leftOut: RegExp) =>
        collect(dialect, STATEMENTS, (key) =>
          spansOf(key)
            .filter(({ sql }) => !leftOut.test(sql ?? ''))
            .map(({ id, parentId, ...compared }) => compared),
        )
      const plain = spans('plain', BEGIN)
      for (const dialect of DIALECTS) {
        for (const [key, found] of Object.entries(spans(dialect, ROLE_CHECK))) {
          expect(found, `${dialect}/${key}`).to.eql(plain[key])
        }
      }

      const recorded = spansOf('scoped/reads/0').some(({ sql }) => sql?.includes('"notes"'))
      expect(recorded, 'the statement has a span').to.equal(!expected.silent)
      if (expected.attribute) {
        const names = spansOf('scoped/reads/0').flatMap(({ attributes }) => Object.keys(attributes))
        expect(names).to.include(expected.attribute)
      }
    })

    // A stream outside a transaction gets one, and OpenTelemetry never ends the span of a bare cursor.
    it("has the spans of PostgresDialect for a stream, and at most its transaction's end and the cursor's besides", () => {
      const sqlOf = (key: string) =>
        spansOf(key).flatMap(({ sql }) => (sql && !ROLE_CHECK.test(sql) ? [sql] : []))
      const plain = collect('plain', STREAMS, (key) => sqlOf(key).filter((sql) => !BEGIN.test(sql)))
      for (const dialect of DIALECTS) {
        for (const [key, found] of Object.entries<any>(collect(dialect, STREAMS, sqlOf))) {
          for (const sql of plain[key] as string[]) {
            expect(found, `${dialect}/${key}`).to.include(sql)
            found.splice(found.indexOf(sql), 1)
          }
          const end = trace.results[`${dialect}/${key}`].error ? 'rollback' : 'commit'
          if (found.includes(end)) found.splice(found.indexOf(end), 1)
          expect(found.join('; '), `${dialect}/${key}`).to.match(/^([^;]*"notes"[^;]*)?$/)
        }
      }
    })

    it('sends the server the same text and trace context as PostgresDialect', () => {
      // A traceparent differs in each run, so it is compared by which of the request's statements it names.
      const received = (dialect: string) =>
        collect(dialect, ['comments', 'comments in a transaction'], (key) => {
          const ids = spansOf(key).flatMap(({ id, sql }) => (sql?.includes('current_query') ? [id] : []))
          const text = trace.results[key].map(([{ text, app }]) => `${text} ${app}`).join('\n')
          return text.replace(/00-[\da-f]{32}-([\da-f]{16})-0\d/g, (_, id) => `<span ${ids.indexOf(id)}>`)
        })
      for (const dialect of DIALECTS) expect(received(dialect), dialect).to.eql(received('plain'))
      expect(received('scoped')['comments/0']).to.match(expected.adds ?? /^select [^/<]*$/)
    })

    it('prepares no text that the tracer has changed', () => {
      const prepared = trace.results['prepared/prepared statements'].join('\n')
      expect(prepared).not.to.match(/traceparent|dddbs/)
      if (!expected.adds) expect(prepared).to.include('"notes"')
    })

    it('has no value of the context in any SQL text or span', () => {
      expect(trace.sqlTexts.join()).to.include('"notes"')
      expect(trace.sqlTexts.filter((text) => text.includes('secret-'))).to.eql([])
      expect(trace.exported).to.include('scoped/reads/0')
      expect(trace.exported.match(/.{0,80}secret-.{0,20}/g)).to.equal(null)
    })

    after('the tracer reached nothing but the database and the mock', () => {
      expect(trace?.otherAddresses ?? []).to.eql([])
    })
  })
}
