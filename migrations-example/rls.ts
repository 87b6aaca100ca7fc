import { sql } from 'kysely'
import { createRls } from 'kysely-rls'
import type { Database } from './database.js'

// A visitor to an organisation's public pages has an `orgId` and no `userId`.
export const rls = createRls<Database>({
  role: 'tracker_user',
  bypass: { role: 'tracker_support' },
}).withContext({ orgId: 'uuid', userId: { type: 'integer', optional: true } })

// The function is in migrations/0003. In a sub-select it runs once for a statement, not for each row.
const isMember = sql<boolean>`(select public.current_member_role()) is not null`
const isAdmin = sql<boolean>`(select public.current_member_role()) = 'admin'`

// On every table the boundary keeps other organisations out. The policies say who may do what inside it.
rls
  .table('organisations')
  .isolateBy('id', 'orgId', { allow: 'select' })
  .permissive('admins', { for: 'update', using: isAdmin })

// The function reads this table as its owner. Were it forced, its policies would call the function again.
rls
  .table('members', { force: false })
  .isolateBy('org_id', 'orgId', { allow: 'none', default: true })
  .permissive('members', { for: 'select', using: isMember })
  .permissive('admins', { for: ['insert', 'update', 'delete'], using: isAdmin })

rls
  .table('projects')
  .isolateBy('org_id', 'orgId', { allow: 'none', default: true })
  .permissive('readers', { for: 'select', using: (eb) => eb.or([eb('is_public', '=', true), isMember]) })
  .permissive('admins', { for: ['insert', 'update', 'delete'], using: isAdmin })

rls
  .table('comments')
  .isolateBy('org_id', 'orgId', { allow: 'none', default: true })
  .permissive('members', { for: 'select', using: isMember })
  .permissive('author', {
    for: ['insert', 'update', 'delete'],
    using: (eb, ctx) => eb.and([isMember, eb('author_id', '=', ctx.userId)]),
  })
