import { createRls } from 'kysely-rls'
import { defineConfig } from 'kysely-rls/inspect'

interface Database {
  items: { id: number; tenant: string; owner_id: number }
  item_ids: { id: number; tenant: string }
}

const rls = createRls<Database>({ role: 'release_user', bypass: 'setting' }).withContext({
  tenant: 'text',
  userId: 'integer',
})

rls
  .table('items')
  .isolateBy('tenant', 'tenant')
  .restrictive('owner', { for: ['update', 'delete'], using: (eb, ctx) => eb('owner_id', '=', ctx.userId) })
rls.view('item_ids')

export default defineConfig({ rls, folder: 'migrations' })
