import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { createApp } from './app.js'
import { ACME, CONTEXTS } from './scratch/seed.js'
import { withExample } from './scratch/with-example.js'
import { issueToken } from './tokens.js'

await withExample(async ({ db }) => {
  // A real app takes its secret from the environment. This one's tokens die with it.
  const secret = randomBytes(32)
  const server = createServer(createApp(db, secret)).listen(Number(process.env.PORT ?? 3000), '127.0.0.1')
  await once(server, 'listening')
  const site = `http://127.0.0.1:${(server.address() as AddressInfo).port}`

  console.log(`
Paste these into another terminal:

ACME_ADMIN=${await issueToken(CONTEXTS.acmeAdmin, secret)}
ACME_MEMBER=${await issueToken(CONTEXTS.acmeMember, secret)}
GLOBEX_ADMIN=${await issueToken(CONTEXTS.globexAdmin, secret)}
SUPPORT=${await issueToken({ support: true }, secret)}

curl ${site}/projects -H "Authorization: Bearer $ACME_MEMBER"
curl ${site}/projects -H "Authorization: Bearer $GLOBEX_ADMIN"
curl ${site}/projects -H "Authorization: Bearer $ACME_MEMBER" -H 'Content-Type: application/json' -d '{"name":"Refused"}'
curl ${site}/public/${ACME}/projects
curl ${site}/admin/projects -H "Authorization: Bearer $SUPPORT"

Serving at ${site}. Ctrl-C stops it and removes its database.`)
  await once(server, 'close')
})
