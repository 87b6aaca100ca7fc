import type { Generated } from 'kysely'
import { createRls } from 'kysely-rls'

export interface Database {
  notes: { id: Generated<number>; org_id: number; body: string }
}

export const rls = createRls<Database>({ role: 'ctl_example_app' }).withContext({ orgId: 'integer' })

rls.table('notes').isolateBy('org_id', 'orgId')
