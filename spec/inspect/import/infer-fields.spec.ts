import { expect } from 'chai'
import { mentionsOf } from '../../../lib/analysis/expression/mentions.js'
import { loadParser } from '../../../lib/analysis/expression/parser.js'
import { followCalls } from '../../../lib/analysis/expression/routine-body.js'
import { inferFields } from '../../../lib/inspect/import/infer-fields.js'

let parser

function inferFrom(clauses: string[], routines: any[] = []) {
  const warnings: string[] = []
  const reads = followCalls(parser, mentionsOf(parser, clauses), routines).flatMap(({ settings }) => settings)
  return { fields: inferFields(reads, warnings), warnings }
}

const infer = (...clauses: string[]) => inferFrom(clauses)

/** From a policy that calls a function with this body. */
function inferFromBody(body: string) {
  const language = body.startsWith('select') ? 'sql' : 'plpgsql'
  const definition = `create function s.f() returns text language ${language} as $$${body}$$`
  return inferFrom(['s.f()'], [{ schema: 's', name: 'f', language, definition }])
}

describe('the context fields that import infers', () => {
  before(async () => {
    parser = await loadParser()
  })

  const read = "current_setting('app.x'::text, true)"
  for (const [source, type] of [
    [`(org = (${read})::uuid)`, 'uuid'],
    [`(org = (NULLIF(${read}, ''::text))::bigint)`, 'bigint'],
    [`(org = ( SELECT (NULLIF(${read}, ''::text))::integer AS "nullif"))`, 'integer'],
    [`(org = (( SELECT ${read} AS current_setting))::smallint)`, 'integer'],
    [`(org = ANY ((${read})::uuid[]))`, 'uuid[]'],
    [`(tag = ANY ((${read})::character varying(9)[]))`, 'text[]'],
    [`(at < (${read})::timestamp with time zone)`, 'timestamptz'],
    [`(at < ((${read})::timestamp without time zone)::date)`, 'text'],
    [`((((${read})::json ->> 'id'::text))::integer = id)`, 'jsonb'],
    [`(COALESCE(${read}, 'false'::text))::boolean`, 'boolean'],
    [`(price < (${read})::numeric(9,2))`, 'numeric'],
    [`(${read} = 'on'::text)`, 'text'],
    [`((length(${read}))::bigint > 0)`, 'text'],
    [`(((${read} || '0'::text))::integer > 0)`, 'text'],
    [`(org = ANY ((string_to_array(${read}, ','::text))::integer[]))`, 'text'],
    [`(kind = (${read})::date.kind)`, 'text'],
    [`((${read} <> ''::text) AND (org = (${read})::uuid))`, 'uuid'],
    [`((${read} = 'all'::text) OR (org = (${read})::uuid))`, 'text'],
    [`((a = (${read})::integer) OR (b = (${read})::bigint))`, 'bigint'],
  ]) {
    it(`are ${type} for ${source}`, () => {
      expect(infer(source)).to.deep.equal({ fields: [{ name: 'x', type, setting: 'app.x' }], warnings: [] })
    })
  }

  // The PL/pgSQL parser refuses this assignment, since it does not know the table.
  const refused = 'declare r notes%rowtype; begin r.id := 1;'
  for (const [body, type] of [
    ["begin return CAST(Current_Setting('app.x') AS int8); end", 'bigint'],
    ["select current_setting('app.x')::text::date", 'date'],
    ["declare x uuid := nullif(current_setting('app.x', true), '')::uuid; begin return x; end", 'uuid'],
    [`${refused} return (select pg_catalog.current_setting('app.x'))::uuid; end`, 'uuid'],
    [`${refused} select coalesce(current_setting('app.x'), '0')::int into r.id from t; end`, 'integer'],
    [
      `${refused} if current_setting('app.x') = '' then return 0; end if; return (current_setting('app.x'))::int8; end`,
      'bigint',
    ],
  ]) {
    it(`are ${type} for a function that says ${body}`, () => {
      expect(inferFromBody(body)).to.deep.equal({
        fields: [{ name: 'x', type, setting: 'app.x' }],
        warnings: [],
      })
    })
  }

  it('have one name for each setting, whatever its case', () => {
    const settings = ['app.tenant_id', 'APP.TENANT_ID', 'my.tenantId', 'my.tenant_id', 'my.tenant__id', 'a._']
    const { fields } = infer(...settings.map((setting) => `current_setting('${setting}')`))
    expect(fields.map(({ name, setting }) => [name, setting])).to.deep.equal([
      ['setting', 'a._'],
      ['tenantId', 'app.tenant_id'],
      ['myTenantId', 'my.tenant__id'],
      ['myTenantId2', 'my.tenant_id'],
      ['myTenantId3', 'my.tenantId'],
    ])
  })

  it('leave out, with a warning, what can be no field', () => {
    const { fields, warnings } = infer(
      "current_setting('role') = current_setting('rls.bypass_rls')",
      "current_setting('request.header.x-org') = current_setting(('app.'::text || kind))",
    )
    expect(fields).to.deep.equal([])
    expect(warnings).to.have.length(4)
    expect(warnings.join()).to.contain("bypass: 'setting'")
    expect(warnings.join()).to.contain('"role"').and.contain('x-org').and.contain('computes the name')
  })

  it('take nothing from strings and comments', () => {
    expect(infer("'current_setting(''a.b'')' -- current_setting('a.c')").fields).to.deep.equal([])
  })
})
