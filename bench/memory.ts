import pg from 'pg'
import { startEmbeddedServer } from '../scripts/embedded-server.js'
import { nextMessage, startChild } from './child.js'

console.error('Loading 6,000,000 rows: one for each of a million tenants, and five million for one more')
const server = await startEmbeddedServer({ settings: { shared_buffers: '1GB', autovacuum: 'off' } })
const client = new pg.Client(server.url)
await client.connect()
await client.query(`
  create unlogged table readings as
    select n as id, case when n < 1000000 then n else -1 end as org_id, 'reading ' || n as note
    from generate_series(0, 5999999) n;
  alter table readings add primary key (id), enable row level security;
  create policy own on readings using (org_id = (select current_setting('rls.org_id')::integer));
  create role app_user;
  grant select on readings to app_user;
  analyze readings`)
await client.end()
await nextMessage(startChild('memory-worker', [server.url], ['--expose-gc']))
await server.stop()
