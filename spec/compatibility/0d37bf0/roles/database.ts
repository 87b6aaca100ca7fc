import type { Generated } from 'kysely'

export interface Database {
  orgs: { id: string; name: string }
  members: { orgId: string; userId: number; rank: string }
  notes: {
    id: Generated<number>
    orgId: Generated<string>
    authorId: number
    teamId: number | null
    title: string
    shared: Generated<boolean>
  }
  'billing.invoices': { id: number; accountId: string; total: string; region: string; due: Date }
  plans: { name: string }
}

export const ACME = '00000000-0000-4000-8000-000000000001'
export const GLOBEX = '00000000-0000-4000-8000-000000000002'
