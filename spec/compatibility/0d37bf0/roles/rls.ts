import { CamelCasePlugin, sql } from 'kysely'
import { createRls, currentUser } from 'kysely-rls'
import type { Database } from './database.js'

export const plugins = [new CamelCasePlugin()]

export const rls = createRls<Database>({
  role: 'release_user',
  bypass: { role: 'release_admin' },
  grants: true,
  schema: 'public',
  plugins,
}).withContext({
  orgId: 'uuid',
  userId: 'integer',
  accountId: { type: 'bigint', optional: true, setting: 'billing.account' },
  teamIds: { type: 'integer[]', optional: true },
  region: { type: 'text', optional: true, schema: { enum: ['eu', 'us'] } },
  limit: { type: 'numeric', optional: true },
  today: { type: 'date', optional: true },
  until: { type: 'timestamptz', optional: true },
  frozen: { type: 'boolean', optional: true },
  claims: { type: 'jsonb', optional: true },
})

rls.table('orgs').isolateBy('id', 'orgId', { allow: ['select', 'update'] })
rls.table('members', { force: false }).isolateBy('orgId', 'orgId', { allow: 'select' })
rls.table('plans').unprotected({ for: 'select' })

rls
  .table('notes')
  .isolateBy('orgId', 'orgId', { allow: 'none', default: true })
  .permissive('author', {
    using: (eb, ctx) => eb('authorId', '=', ctx.userId),
    withCheck: (eb, ctx) => eb.and([eb('authorId', '=', ctx.userId), eb('title', '<>', "it's")]),
  })
  .permissive('team', {
    for: 'select',
    using: (eb, ctx) => eb.or([eb('shared', '=', true), eb('teamId', '=', eb.fn.any(ctx.teamIds))]),
  })
  .permissive('admins', {
    for: ['select', 'delete'],
    to: 'release_user',
    using: (eb, ctx) =>
      eb.exists(
        eb
          .selectFrom('members')
          .select('userId')
          .whereRef('members.orgId', '=', 'notes.orgId')
          .where('members.userId', '=', ctx.userId)
          .where('rank', '=', 'admin'),
      ),
  })
  .restrictive('not_frozen', {
    for: 'update',
    using: (_, ctx) => sql<boolean>`${ctx.frozen} is not true and ${currentUser} <> 'guest'`,
  })

// Since the second policy migration.
rls
  .table('billing.invoices')
  .isolateBy('accountId', 'accountId', { default: true })
  .restrictive('region', { using: (eb, ctx) => eb('region', '=', ctx.region) })
  .restrictive('approval', {
    for: 'insert',
    withCheck: (eb, ctx) =>
      eb.and([
        eb('total', '<=', ctx.limit),
        eb('due', '>=', ctx.today),
        sql<boolean>`${ctx.until} > now() and ${ctx.claims} ->> 'scope' = 'billing'`,
      ]),
  })
