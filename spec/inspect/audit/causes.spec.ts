import { join } from 'node:path'
import { expect } from 'chai'
import { describeFinding } from '../../../lib/inspect/audit/describe-finding.js'
import { joinFixes } from '../../../lib/inspect/audit/fix-sql.js'
import { toSarif, writeBaseline } from '../../../lib/inspect/audit/index.js'
import { scratchProject } from '../../support/scratch-project.js'
import { DENIED, inScenario, isolate } from './scenario.js'

const NAMES = ['t1', 't2', 't3', 't4', 't5', 't6', 't7', 't8']
const TABLES = NAMES.map(
  (t) => `create table ${t} (org_id int); insert into ${t} values (1), (2); ${isolate(t)}`,
).join('')
const TRUNCATE = `alter default privileges in schema public grant truncate on tables to :app; ${TABLES}`
const helper = (body: string) => `${TABLES}
  create function org() returns int stable language sql as $$ select ${body} $$;
  ${NAMES.map((t) => `alter policy tenant on ${t} using (org_id = org());`).join('')}`

const of = ({ findings }, rule: string) => findings.filter((finding) => finding.rule === rule)
const objectsOf = (finding) => finding.objects.map(({ object }) => object.replace('public.', ''))

describe('audit: one finding for each cause', () => {
  it('reports a default grant once, and its fix covers the tables of today and of tomorrow', () =>
    inScenario(TRUNCATE, async ({ audit, as, exactly, run }) => {
      const [finding, ...more] = of(await audit(), 'truncate-granted')
      expect(more).to.eql([])
      expect(finding).to.include({ object: 'public.t1', severity: 'error' })
      expect(objectsOf(finding)).to.eql(NAMES)
      expect(finding.fix.split('\n')).to.have.length(2)

      await exactly(finding.fix)
      await run(`create table later (org_id int); ${isolate('later')}`)
      for (const table of ['t1', 't8', 'later']) expect(await as(1, `truncate ${table}`)).to.equal(DENIED)
      expect(await as(1, 'delete from t8')).to.equal(1)
      expect((await audit()).findings).to.eql([])
    }))

  for (const [rule, body] of [
    ['empty-setting-cast', "current_setting('app.org', true)::int"],
    ['open-without-context', "coalesce(nullif(current_setting('app.org', true), ''), '2')::int"],
  ]) {
    it(`blames one function for ${rule}, however many policies call it`, () =>
      inScenario(helper(body), async ({ audit }) => {
        const { findings } = await audit()
        expect(findings.map((finding) => finding.rule)).to.eql([rule])
        expect(findings[0].message).to.contain('public.org()')
        expect(objectsOf(findings[0])).to.eql(NAMES)
      }))
  }

  it('matches ignores and baselines by object, so that a new table of a known cause is reported', () =>
    inScenario(TRUNCATE, async ({ audit, run }) => {
      const ignored = await audit({
        ignore: [{ rule: 'truncate-granted', object: 'public.t1', reason: 'reloaded' }],
      })
      expect(objectsOf(of(ignored, 'truncate-granted')[0])).to.eql(NAMES.slice(1))
      expect(of(ignored, 'truncate-granted')[0].fix).not.to.contain('"t1"')

      const baseline = join(scratchProject({}).cwd, 'baseline.json')
      await writeBaseline(baseline, (await audit()).findings)
      await run(`create table later (org_id int); ${isolate('later')}`)
      const { findings, baselined, resolved } = await audit({ baseline })
      expect(findings.map(({ object, objects }) => [object, objects])).to.eql([['public.later', undefined]])
      expect(of({ findings: baselined }, 'truncate-granted')).to.have.length(NAMES.length)
      expect(resolved).to.eql([])
    }))

  it('lists the objects under the message, and gives code scanning a result for each', () =>
    inScenario(TRUNCATE, async ({ audit }) => {
      const findings = of(await audit(), 'truncate-granted')
      const { object, message } = describeFinding(findings[0])
      expect(object).to.equal('public.t1 and 7 more')
      expect(message).to.contain(`\nOn: ${NAMES.map((name) => `public.${name}`).join(', ')}\n`)
      expect((toSarif({ findings }) as any).runs[0].results).to.have.length(NAMES.length)
    }))

  it('runs a statement that several fixes share only once', () =>
    inScenario(
      NAMES.map((t) => `create table ${t} (org_id int, note int references notes); ${isolate(t)}`).join(''),
      async ({ audit, as, exactly }) => {
        const [finding] = (await audit()).findings
        expect(objectsOf(finding)).to.eql(NAMES)
        expect(finding.fix.match(/create unique index/g)).to.have.length(1)
        expect(describeFinding(finding, { brief: true }).fix).to.match(
          /And 5 more, which --verbose prints\.$/,
        )
        await exactly(finding.fix)
        expect(await as(1, 'insert into t8 values (1, 2)')).to.equal('error 23503')
        expect(await as(1, 'insert into t8 values (1, 1)')).to.equal(1)
      },
    ))

  it('keeps names that look like SQL whole when it joins fixes', () => {
    const revoke = (tables: string) => `revoke truncate on ${tables} from "a;--";`
    const [first, second] = ['"s"."x"" from ""y"', '"s"."$1\n;"']
    expect(joinFixes([revoke(first), revoke(second)])).to.equal(revoke(`${first}, ${second}`))
  })

  it('reports a policy that is true for every command once, though it breaks two rules', () =>
    inScenario('create policy service on notes using (true)', async ({ audit, as, exactly }) => {
      const { findings } = await audit()
      expect(findings.map(({ objects }) => objects?.map(({ rule }) => rule))).to.deep.equal([
        ['policy-overrides-others', 'write-always-true'],
      ])
      expect(await as(1, 'delete from notes')).to.equal(2)
      await exactly(findings[0].fix)
      expect(await as(1, 'delete from notes')).to.equal(1)
    }))
})
