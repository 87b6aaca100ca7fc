import { createRls } from 'kysely-rls'
import type { Database } from './database.js'

// `orgId` is the organisation that the caller is working in. A visitor to its public pages has no `userId`.
export const rls = createRls<Database>({
  role: 'tracker_user',
  bypass: { role: 'tracker_support', by: 'policies' },
  readers: ['tracker_backup'],
}).withContext({ orgId: 'uuid', userId: { type: 'integer', optional: true } })

// Members see each other. Admins change and remove members, but never an owner, and make nobody an owner.
const members = rls.membership('members', {
  tenant: 'org_id',
  user: 'user_id',
  field: 'userId',
  rank: { column: 'role', order: ['member', 'admin', 'owner'] },
  managedBy: 'admin',
})

const WRITES = ['insert', 'update', 'delete'] as const

// No insert: a user joins by accepting an invitation.
rls
  .table('members')
  .isolateBy('org_id', 'orgId')
  .columns({ insert: [], update: ['name', 'role'] })

rls
  .table('organisations')
  .isolateBy('id', 'orgId', { allow: 'select' })
  .permissive('admins', { for: 'update', using: (_, ctx) => members.has(ctx.orgId, 'admin') })
  .columns({ update: ['name'] })

// A row has to be inside both boundaries: in the caller's organisation, of which the caller is a member.
rls
  .table('projects')
  .isolateBy('org_id', 'orgId', { default: true })
  .isolateBy('org_id', members, { allow: 'select', alsoVisible: (eb) => eb('is_public', '=', true) })
  .permissive('admins', { for: WRITES, using: (_, ctx) => members.has(ctx.orgId, 'admin') })

// A task belongs to its project. Visitors can read those of a public project, and write none.
rls.table('tasks').isolateThrough('project_id', 'projects.id')

rls
  .table('comments')
  .isolateBy('org_id', 'orgId', { default: true })
  .isolateBy('org_id', members, { allow: 'select' })
  .permissive('author', { for: WRITES, using: (eb, ctx) => eb('author_id', '=', ctx.userId) })

// With the membership as its only boundary, a table shows the rows of all the caller's organisations.
rls.table('templates').isolateBy('org_id', members, { alsoVisible: (eb) => eb('org_id', 'is', null) })

// It is not forced, so that accept_invitation, which runs as the table's owner, can use it.
rls
  .table('invitations', { force: false })
  .isolateBy('org_id', members, { allow: 'none', alsoVisible: (eb, ctx) => eb('user_id', '=', ctx.userId) })
  .permissive('admins', { using: (eb) => members.has(eb.ref('org_id'), 'admin') })
  .restrictive('rank', {
    for: WRITES,
    using: (eb) => eb.or([eb('role', '!=', 'owner'), members.has(eb.ref('org_id'), 'owner')]),
  })

/** Makes the caller a member at the rank of their invitation, and gives that rank. With none it gives null. */
export const acceptInvitation = rls.function('accept_invitation', {
  args: { orgId: 'uuid' },
  returns: 'text',
  definer: true,
  body: ({ db, args, ctx }) =>
    db
      .with('accepted', (db) =>
        db
          .deleteFrom('invitations')
          .where('org_id', '=', args.orgId)
          .where('user_id', '=', ctx.userId)
          .returning(['org_id', 'user_id', 'name', 'role']),
      )
      .insertInto('members')
      .columns(['org_id', 'user_id', 'name', 'role'])
      .expression((eb) => eb.selectFrom('accepted').selectAll())
      .returning('role'),
})
