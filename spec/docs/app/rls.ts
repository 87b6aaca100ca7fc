import { createRls } from 'kysely-rls'
import type { Database } from './database.js'

export const rls = createRls<Database>({ role: 'app_user', bypass: { role: 'app_admin' } }).withContext({
  orgId: 'uuid',
  userId: 'integer',
})

rls.table('invoices').isolateBy('org_id', 'orgId')

rls
  .table('notes')
  .isolateBy('org_id', 'orgId', { allow: 'select' })
  .permissive('author', {
    for: ['insert', 'update', 'delete'],
    using: (eb, ctx) => eb('author_id', '=', ctx.userId),
  })
  .restrictive('unlocked', { for: 'update', using: (eb) => eb('locked', '=', false) })

rls.table('countries').unprotected()
