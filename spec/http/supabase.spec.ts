import http from 'node:http'
import { expect } from 'chai'
import express from 'express'
import { jwtVerify, SignJWT } from 'jose'
import { Kysely, sql } from 'kysely'
import { rlsErrorHandler, rlsMiddleware } from '../../lib/http/express.js'
import { createRls, RlsDialect } from '../../lib/index.js'
import { generate, migrate } from '../../lib/migration/index.js'
import { rejection } from '../support/rejection.js'
import { queryUrl, type ScratchDatabase, scratchDatabase } from '../support/scratch-database.js'
import { scratchProject } from '../support/scratch-project.js'
import { listen } from './sockets.js'

const ANN = {
  sub: '00000000-0000-4000-8000-00000000000a',
  role: 'authenticated',
  app_metadata: { team: "O'Neil \\ 1" },
}
const BOB = { sub: '00000000-0000-4000-8000-00000000000b', role: 'authenticated', aal: 'aal2' }

describe("Supabase's and PostgREST's conventions", () => {
  let scratch: ScratchDatabase
  let rls
  let db: Kysely<any>
  let url: string
  // Roles span the cluster, so these stand for `anon`, `authenticated` and `service_role`.
  let roles: Record<'anon' | 'authenticated' | 'service', string>
  const read = async (table: string, from = db) =>
    (await from.selectFrom(table).select('id').orderBy('id').execute()).map(({ id }) => id)

  before(async () => {
    scratch = await scratchDatabase()
    roles = {
      anon: scratch.role('anon'),
      authenticated: scratch.role('authenticated'),
      service: scratch.role('service'),
    }
    const { anon, authenticated, service } = roles
    const login = await scratch.createLogin('authenticator', 'noinherit')
    url = login.url
    await scratch.query(`
      create role ${anon}; create role ${authenticated}; create role ${service} bypassrls;
      grant ${anon}, ${authenticated}, ${service} to ${login.name};
      create schema auth;
      create function auth.jwt() returns jsonb language sql stable
        as $$ select nullif(current_setting('request.jwt.claims', true), '')::jsonb $$;
      create function auth.uid() returns uuid language sql stable as $$ select (auth.jwt() ->> 'sub')::uuid $$;
      create table todos (id integer, user_id uuid default auth.uid(), team text, shared boolean default false);
      create table payments (id integer, user_id uuid);
      create table drafts (id integer, user_id uuid);
      grant usage on schema auth to ${anon}, ${authenticated}, ${service};
      grant all on todos, payments, drafts to ${anon}, ${authenticated}, ${service};

      alter table todos enable row level security;
      create policy "Users manage their own todos" on todos to ${authenticated} using ((select auth.uid()) = user_id);
      create policy "Teams read their todos" on todos for select to ${authenticated}
        using (team = auth.jwt() -> 'app_metadata' ->> 'team');
      create policy "Anyone reads shared todos" on todos for select to ${anon} using (shared);
      alter table payments enable row level security;
      create policy "Own payments" on payments using (auth.uid() = user_id);
      create policy "Second factor" on payments as restrictive using (auth.jwt() ->> 'aal' = 'aal2');

      insert into todos values (1, '${ANN.sub}', null, false), (2, '${BOB.sub}', 'O''Neil \\ 1', false), (3, '${BOB.sub}', null, true);
      insert into payments values (1, '${ANN.sub}'), (2, '${BOB.sub}');
      insert into drafts values (1, '${ANN.sub}'), (2, '${BOB.sub}')`)

    rls = createRls<any>({ role: authenticated, bypass: { role: service }, grants: false }).withContext({
      claims: { type: 'jsonb', setting: 'request.jwt.claims' },
    })
    rls.table('drafts', { force: false }).permissive('own', {
      to: authenticated,
      using: (eb, ctx) => eb('user_id', '=', sql`(${ctx.claims} ->> 'sub')::uuid`),
    })
    const folder = scratchProject().cwd
    await generate({ rls, folder })
    await migrate({ db: scratch.kysely(), rls, folder })
    db = new Kysely({
      dialect: new RlsDialect({ pool: scratch.pool({ connectionString: url, max: 1 }), rls }),
    })
  })
  after(() => scratch.drop())

  it('obeys policies that use auth.uid() and auth.jwt()', async () => {
    expect(await rls.run({ claims: ANN }, () => read('todos'))).to.eql([1, 2])
    expect(await rls.run({ claims: BOB }, () => read('todos'))).to.eql([2, 3])
    expect(await rls.run({ claims: ANN }, () => read('payments'))).to.eql([])
    expect(await rls.run({ claims: BOB }, () => read('payments'))).to.eql([2])
    expect(await rls.run(null, () => read('todos'))).to.eql([])
    expect(await rls.bypass(() => read('todos'))).to.eql([1, 2, 3])
  })

  it('shows the same rows as a transaction that is set up as PostgREST does, for declared policies too', async () => {
    for (const claims of [ANN, BOB]) {
      for (const table of ['todos', 'payments', 'drafts']) {
        const rows = await queryUrl(
          url,
          `begin; set local role ${roles.authenticated};
           select set_config('request.jwt.claims', $json$${JSON.stringify(claims)}$json$, true);
           select id from ${table} order by id`,
        )
        expect(await rls.run({ claims }, () => read(table))).to.eql(rows.map(({ id }) => id))
      }
    }
    expect(await rls.run({ claims: BOB }, () => read('drafts'))).to.eql([2])
  })

  it("fills in a default of auth.uid(), and refuses another user's id", async () => {
    const insert = (values) =>
      rls.run({ claims: ANN }, () => db.insertInto('todos').values(values).returningAll().executeTakeFirst())
    expect(await insert({ id: 9 })).to.include({ user_id: ANN.sub })
    expect((await rejection(insert({ id: 10, user_id: BOB.sub }))).code).to.equal('42501')
    await scratch.query('delete from todos where id = 9')
  })

  it('runs visitors as anon and users as authenticated, from a verified token', async () => {
    const visitors = createRls<any>({ role: roles.anon, grants: false }).withContext({
      claims: { type: 'jsonb', setting: 'request.jwt.claims' },
    })
    const pool = scratch.pool({ connectionString: url })
    const both = new Kysely<any>({
      dialect: new RlsDialect({ pool, rls: visitors, role: () => roles.authenticated }),
    })
    const secret = new Uint8Array(32).fill(7)
    const getContext = async (req) => {
      const token = req.get('authorization')?.slice('Bearer '.length)
      return token ? { claims: (await jwtVerify(token, secret)).payload } : null
    }
    const app = express().use(rlsMiddleware({ rls: visitors, getContext }))
    app.get('/', async (_req, res) => res.json(await read('todos', both))).use(rlsErrorHandler)

    const site = await listen(http.createServer(app))
    const token = await new SignJWT(ANN).setProtectedHeader({ alg: 'HS256' }).sign(secret)
    const answers = [
      await site.send('/', { headers: { authorization: `Bearer ${token}` } }),
      await site.send('/'),
    ]
    await site.close()
    expect(answers.map(({ json }) => json)).to.eql([[1, 2], [3]])
  })
})
