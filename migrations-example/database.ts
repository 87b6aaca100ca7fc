import type { Generated } from 'kysely'

export interface Database {
  organisations: { id: Generated<string>; name: string }
  members: { org_id: Generated<string>; user_id: number; name: string; role: 'admin' | 'member' }
  projects: { org_id: Generated<string>; id: Generated<string>; name: string; is_public: Generated<boolean> }
  comments: {
    org_id: Generated<string>
    id: Generated<string>
    project_id: string
    author_id: number
    body: string
  }
}
