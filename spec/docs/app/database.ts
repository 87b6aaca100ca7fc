import type { Generated } from 'kysely'

export interface Database {
  invoices: { id: Generated<number>; org_id: string; total: number; paid: Generated<boolean> }
  notes: {
    id: Generated<number>
    org_id: string
    author_id: number
    body: string
    locked: Generated<boolean>
  }
  countries: { code: string; name: string }
}
