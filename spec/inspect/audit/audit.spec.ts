import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { expect } from 'chai'
import { CamelCasePlugin, Kysely, PostgresDialect, sql } from 'kysely'
import { createRls } from '../../../lib/index.js'
import { audit } from '../../../lib/inspect/audit/index.js'
import { RULE_LIST } from '../../../lib/inspect/audit/sarif.js'
import { rejection } from '../../support/rejection.js'
import { scratchDatabase } from '../../support/scratch-database.js'
import { inScenario, isolate, ORG } from './scenario.js'

const TWO_FAULTS = `
  grant truncate on notes to :app;
  create schema sales; grant usage on schema sales to :app;
  create table sales.leads (org_id int); grant select on sales.leads to :app`
const objects = ({ findings }) => findings.map(({ object }) => object)

describe('audit', () => {
  describe('on a connection of its own', () => {
    let db
    let login
    before(async () => {
      db = await scratchDatabase()
      login = await db.createLogin('login')
      await db.query(`alter role ${login.name} set default_transaction_read_only = on;
        create table leads (org_id int); grant select on leads to ${login.name}`)
    })
    after(() => db.drop())

    it('audits the login by default, which may be read-only and have plugins', async () => {
      const result = await audit({ db: db.kysely(login.url).withPlugin(new CamelCasePlugin()) })
      expect(result.roles).to.deep.equal([login.name])
      expect(result.findings).to.have.length(1)
      expect(result.findings[0]).to.deep.include({
        rule: 'table-unprotected',
        severity: 'error',
        object: 'public.leads',
        roles: [login.name],
        path: [login.name, 'select on public.leads'],
      })
    })

    it("leaves the caller's transaction as it was", async () => {
      await db
        .kysely()
        .transaction()
        .execute(async (trx) => {
          await sql`set local search_path = elsewhere`.execute(trx)
          await audit({ db: trx })
          expect((await sql`show search_path`.execute(trx)).rows).to.deep.equal([
            { search_path: 'elsewhere' },
          ])
        })
    })

    it('makes as many queries for many tables as for one', async () => {
      let queries = 0
      const counted = new Kysely({
        dialect: new PostgresDialect({ pool: db.pool() }),
        log: () => void queries++,
      })
      await audit({ db: counted, roles: [login.name] })
      const few = queries
      const tables = Array.from(
        { length: 20 },
        (_, n) => `create table t${n} (org_id int); ${isolate(`t${n}`)}`,
      )
      await db.query(tables.join('').replaceAll(':app', login.name))
      await audit({ db: counted, roles: [login.name] })
      expect([few > 0, queries - few]).to.deep.equal([true, few])
    })
  })

  it('limits findings to the schemas, but for those on roles', () =>
    inScenario(`${TWO_FAULTS}; alter role :app bypassrls`, async ({ audit, named }) => {
      expect(objects(await audit())).to.deep.equal([named(':app'), 'sales.leads', 'public.notes'])
      expect(objects(await audit({ schemas: ['sales'] }))).to.deep.equal([named(':app'), 'sales.leads'])
    }))

  it('gives one finding for several roles, with a fix for all of them', () =>
    inScenario(
      'create role :other; grant truncate on notes to :app, :other',
      async ({ audit, named, exactly }) => {
        const roles = [named(':app'), named(':other')]
        const { findings } = await audit({ roles })
        expect(findings.map((finding) => finding.roles)).to.deep.equal([roles])
        await exactly(findings[0].fix)
        expect((await audit({ roles })).findings).to.deep.equal([])
      },
    ))

  it('sets ignored findings aside with their reason, and reports an ignore that matches nothing', () =>
    inScenario(TWO_FAULTS, async ({ audit }) => {
      const result = await audit({
        ignore: [
          { rule: 'table-unprotected', object: 'sales.*', reason: 'Imported by hand' },
          { rule: 'truncate-granted', object: 'public.note', reason: 'Misspelt' },
        ],
      })
      expect(result.ignored.map(({ object, reason }) => [object, reason])).to.deep.equal([
        ['sales.leads', 'Imported by hand'],
      ])
      expect(result.findings.map(({ rule, severity }) => `${severity} ${rule}`)).to.deep.equal([
        'error truncate-granted',
        'info unused-ignore',
      ])
    }))

  it("audits the login, and says so, while the registry's role does not exist", () =>
    inScenario(
      'create table drafts (org_id integer); grant select on drafts to public',
      async ({ audit }) => {
        const rls = createRls<any>({ role: 'unmigrated' }).withContext({ orgId: 'integer' })
        rls.table('drafts').isolateBy('org_id', 'orgId')
        const { roles, findings, suggestions } = await audit({ roles: [], rls })
        expect(findings.map(({ rule, object }) => `${rule} ${object}`)).to.include(
          'rls-disabled public.drafts',
        )
        expect(suggestions?.[0]).to.include(
          `unmigrated does not exist yet, so this is an audit of the login, ${roles[0]}`,
        )
      },
    ))

  it('refuses what would pass as clean by mistake', () =>
    inScenario('select', async ({ audit }) => {
      for (const [options, cause] of [
        [{ roles: ['nobody'] }, 'no role "nobody"'],
        [{ roles: 'app' }, '`roles` must be a list'],
        [{ role: 'app' }, 'unknown option "role"'],
        [{ schemas: ['pubic'] }, 'no schema "pubic"'],
        [{ ignore: [{ rule: 'truncate-granted', reason: ' ' }] }, 'needs a `reason`'],
        [{ ignore: [{ rule: 'truncate', reason: 'x' }] }, 'no rule "truncate"'],
        [
          { ignore: [{ rule: 'truncate-granted', object: undefined, reason: 'x' }] },
          '`object` must be a name',
        ],
        [{ db: {} }, '`db` must be a Kysely'],
      ] as const) {
        const error = await rejection(audit(options))
        expect(error.code).to.equal('RLS_ARGUMENT_INVALID')
        expect(error.message).to.contain(cause)
      }
    }))

  it('keeps any name as a name, in statements and in comments', () => {
    const table = '"Odd ""t""\n; drop table notes; --"'
    const setup = `create table ${table} ("org\n; drop table notes; --_id" int, "se""lect" text unique);
      alter table ${table} enable row level security; grant all on ${table} to :app;
      create policy "p\n; drop table notes; --" on ${table} using ("org\n; drop table notes; --_id" = current_setting('app.org')::int and current_setting('app.org') <> '0');
      create table copy (like ${table}); grant select on copy to :app`
    return inScenario(setup, async ({ audit, exactly, as }) => {
      const fixed = new Set()
      for (
        let [next] = (await audit()).findings;
        next && !fixed.has(next.rule);
        [next] = (await audit()).findings
      ) {
        await exactly(next.fix)
        fixed.add(next.rule)
        if (next.rule === 'table-unprotected') await exactly('drop table copy')
      }
      expect([...fixed]).to.have.members([
        'table-unprotected',
        'truncate-granted',
        'cross-tenant-unique-key',
        'empty-setting-cast',
        'per-row-context',
      ])
      expect((await audit()).findings).to.deep.equal([])
      expect(await as(1, 'select body from notes')).to.equal('a')
    })
  })

  it('copes with functions that recurse, fan out or do not parse', () => {
    const doubling = Array.from(
      { length: 30 },
      (_, n) =>
        `create function f${n + 1}(x int) returns int stable language sql as 'select f${n}(x) + f${n}(x + x)';`,
    )
    const setup = `set local check_function_bodies = off;
      create function f0(x int) returns int stable language sql as 'select f30(x)'; ${doubling.join('')}
      create function broken() returns int security definer set search_path = '' language plpgsql as 'begin oops';
      create function squares(x bool) returns bool stable language plpgsql as 'begin ${'x := x and x; '.repeat(60)} return x; end';
      create policy odd on notes as restrictive using (f30(org_id) = ${ORG} and squares(author = ${ORG}))`
    return inScenario(setup, async ({ audit }) => {
      const { findings } = await audit()
      expect([...new Set(findings.map(({ rule }) => rule))]).to.deep.equal(['not-analysed'])
      expect(objects({ findings })).to.include('public.broken')
    })
  })

  it('does not load the parser when it is imported', () => {
    const script = `
      import { createRequire } from 'node:module'
      const loaded = () => Object.keys(createRequire(import.meta.url).cache).some((file) => file.includes('libpg-query'))
      const { loadParser } = await import('./lib/analysis/expression/parser.ts')
      await import('./lib/cli/commands/audit.ts')
      const before = loaded()
      await loadParser()
      console.log(JSON.stringify([before, loaded()]))`
    const printed = execFileSync(process.execPath, ['--import=tsx', '--input-type=module', '-e', script])
    expect(JSON.parse(`${printed}`)).to.deep.equal([false, true])
  })

  it('has each rule in the manual', () => {
    const manual = readFileSync('docs/audit.md', 'utf8')
    expect(
      RULE_LIST.map(({ name }) => name).filter((name) => !manual.includes(`\n| \`${name}\` `)),
    ).to.deep.equal([])
  })
})
