import type { Generated } from 'kysely'

export type Rank = 'member' | 'admin' | 'owner'

export interface Database {
  organisations: { id: Generated<string>; name: string }
  members: { org_id: string; user_id: number; name: string; role: Rank }
  invitations: { org_id: string; user_id: number; name: string; role: Rank }
  projects: { org_id: Generated<string>; id: Generated<string>; name: string; is_public: Generated<boolean> }
  tasks: { id: Generated<string>; project_id: string; title: string }
  templates: { id: Generated<string>; org_id: string | null; name: string }
  comments: {
    org_id: Generated<string>
    id: Generated<string>
    project_id: string
    author_id: number
    body: string
  }
}
