import { sql } from 'kysely'
import { createRls } from 'kysely-rls'

// Replace this with the type that you give to Kysely.
type Database = Record<string, Record<string, unknown>>

// With `grants: false`, roles and grants stay yours: migrations make none.
// Each field is required. Add `optional: true` where a request may lack it.
export const rls = createRls<Database>({ role: 'release_user', grants: false }).withContext({
  account: { type: 'bigint', setting: 'billing.account' },
  claims: { type: 'jsonb', setting: 'rls.claims' },
  frozen: { type: 'boolean', setting: 'rls.frozen' },
  limit: { type: 'numeric', setting: 'rls.limit' },
  orgId: { type: 'uuid', setting: 'rls.org_id' },
  region: { type: 'text', setting: 'rls.region' },
  teamIds: { type: 'integer[]', setting: 'rls.team_ids' },
  today: { type: 'date', setting: 'rls.today' },
  until: { type: 'timestamptz', setting: 'rls.until' },
  userId: { type: 'integer', setting: 'rls.user_id' },
})

rls
  .table('billing.invoices')
  .restrictive('approval', {
    for: 'insert',
    withCheck: sql`((total <= ( SELECT (NULLIF(current_setting('rls.limit'::text, true), ''::text))::numeric AS "nullif")) AND (due >= ( SELECT (NULLIF(current_setting('rls.today'::text, true), ''::text))::date AS "nullif")) AND ((( SELECT (NULLIF(current_setting('rls.until'::text, true), ''::text))::timestamp with time zone AS "nullif") > now()) AND ((( SELECT (NULLIF(current_setting('rls.claims'::text, true), ''::text))::jsonb AS "nullif") ->> 'scope'::text) = 'billing'::text)))`,
  })
  .restrictive('region', {
    using: sql`(region = ( SELECT NULLIF(current_setting('rls.region'::text, true), ''::text) AS "nullif"))`,
  })
  .permissive('rls_allow', {
    using: sql`true`,
    withCheck: sql`true`,
  })
  .restrictive('rls_isolate_account_id', {
    using: sql`(account_id = ( SELECT (NULLIF(current_setting('billing.account'::text, true), ''::text))::bigint AS "nullif"))`,
    withCheck: sql`(account_id = ( SELECT (NULLIF(current_setting('billing.account'::text, true), ''::text))::bigint AS "nullif"))`,
  })

rls
  .table('members', { force: false })
  .permissive('rls_allow_select', {
    for: 'select',
    using: sql`true`,
  })
  .restrictive('rls_isolate_org_id', {
    using: sql`(org_id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif"))`,
    withCheck: sql`(org_id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif"))`,
  })

rls
  .table('notes')
  .permissive('admins_delete', {
    for: 'delete',
    to: 'release_user',
    using: sql`(EXISTS ( SELECT members.user_id
   FROM public.members
  WHERE ((members.org_id = notes.org_id) AND (members.user_id = ( SELECT (NULLIF(current_setting('rls.user_id'::text, true), ''::text))::integer AS "nullif")) AND (members.rank = 'admin'::text))))`,
  })
  .permissive('admins_select', {
    for: 'select',
    to: 'release_user',
    using: sql`(EXISTS ( SELECT members.user_id
   FROM public.members
  WHERE ((members.org_id = notes.org_id) AND (members.user_id = ( SELECT (NULLIF(current_setting('rls.user_id'::text, true), ''::text))::integer AS "nullif")) AND (members.rank = 'admin'::text))))`,
  })
  .permissive('author', {
    using: sql`(author_id = ( SELECT (NULLIF(current_setting('rls.user_id'::text, true), ''::text))::integer AS "nullif"))`,
    withCheck: sql`((author_id = ( SELECT (NULLIF(current_setting('rls.user_id'::text, true), ''::text))::integer AS "nullif")) AND (title <> 'it''s'::text))`,
  })
  .restrictive('not_frozen', {
    for: 'update',
    using: sql`((( SELECT (NULLIF(current_setting('rls.frozen'::text, true), ''::text))::boolean AS "nullif") IS NOT TRUE) AND (CURRENT_USER <> 'guest'::name))`,
  })
  .restrictive('rls_isolate_org_id', {
    using: sql`(org_id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif"))`,
    withCheck: sql`(org_id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif"))`,
  })
  .permissive('team', {
    for: 'select',
    using: sql`((shared = true) OR (team_id = ANY (( SELECT (NULLIF(current_setting('rls.team_ids'::text, true), ''::text))::integer[] AS "nullif")::integer[])))`,
  })

rls
  .table('orgs')
  .permissive('rls_allow_select', {
    for: 'select',
    using: sql`true`,
  })
  .permissive('rls_allow_update', {
    for: 'update',
    using: sql`true`,
    withCheck: sql`true`,
  })
  .restrictive('rls_isolate_id', {
    using: sql`(id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif"))`,
    withCheck: sql`(id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif"))`,
  })
