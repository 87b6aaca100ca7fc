import type { Generated } from 'kysely'
import { createRls, type Rls } from 'kysely-rls'

/** Row n belongs to organisation, and project, n % TENANTS. User u is in projects u, u + 1 and u + 2. */
export const ROWS = 1_000_000
export const TENANTS = 10_000

export interface Database {
  items: { id: number; org_id: number; title: string }
  documents: { id: number; project_id: number; title: string }
  members: { user_id: number; project_id: number }
  events: { id: Generated<number>; org_id: number; title: string }
}

export function createRegistry(): Rls<Database, { orgId: 'integer'; userId: 'integer' }> {
  const rls = createRls<Database>({ role: 'app_user' }).withContext({ orgId: 'integer', userId: 'integer' })
  rls.table('items').isolateBy('org_id', 'orgId')
  rls.table('events').isolateBy('org_id', 'orgId')
  rls.table('members').unprotected()
  rls.table('documents').permissive('member', {
    using: (eb, ctx) =>
      eb('project_id', 'in', eb.selectFrom('members').select('project_id').where('user_id', '=', ctx.userId)),
  })
  return rls
}
