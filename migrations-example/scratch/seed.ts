import type { Kysely } from 'kysely'
import { withoutPolicies } from 'kysely-rls/migration'
import type { Database } from '../database.js'

export const ACME = '00000000-0000-4000-8000-0000000000a1'
export const GLOBEX = '00000000-0000-4000-8000-0000000000b1'

export const PROJECTS = {
  acmeWebsite: '00000000-0000-4000-8000-0000000000a2',
  acmeMerger: '00000000-0000-4000-8000-0000000000a3',
  globexManual: '00000000-0000-4000-8000-0000000000b2',
  globexReactor: '00000000-0000-4000-8000-0000000000b3',
} as const

export const CONTEXTS = {
  acmeAdmin: { orgId: ACME, userId: 1 },
  acmeMember: { orgId: ACME, userId: 2 },
  globexAdmin: { orgId: GLOBEX, userId: 3 },
  acmeOwner: { orgId: ACME, userId: 4 },
  acmeInvitee: { orgId: ACME, userId: 5 },
} as const

/** `owner` is bound by the forced policies like anyone else, so they are set aside for the transaction. */
export async function seed(owner: Kysely<Database>): Promise<void> {
  const forced = ['organisations', 'projects', 'tasks', 'comments', 'templates'] as const
  await withoutPolicies(owner, forced, async (db) => {
    await db
      .insertInto('organisations')
      .values([
        { id: ACME, name: 'Acme' },
        { id: GLOBEX, name: 'Globex' },
      ])
      .execute()
    await db
      .insertInto('members')
      .values([
        { org_id: ACME, user_id: 1, name: 'Acme admin', role: 'admin' },
        { org_id: ACME, user_id: 2, name: 'Acme member', role: 'member' },
        { org_id: GLOBEX, user_id: 3, name: 'Globex admin', role: 'admin' },
        { org_id: ACME, user_id: 4, name: 'Acme owner', role: 'owner' },
      ])
      .execute()
    await db
      .insertInto('invitations')
      .values([
        { org_id: ACME, user_id: 5, name: 'Acme newcomer', role: 'member' },
        { org_id: GLOBEX, user_id: 6, name: 'Globex newcomer', role: 'admin' },
      ])
      .execute()
    await db
      .insertInto('templates')
      .values([
        { org_id: null, name: 'Blank' },
        { org_id: ACME, name: 'Takeover' },
        { org_id: GLOBEX, name: 'Inspection' },
      ])
      .execute()
    await db
      .insertInto('projects')
      .values([
        { org_id: ACME, id: PROJECTS.acmeWebsite, name: 'Website', is_public: true },
        { org_id: ACME, id: PROJECTS.acmeMerger, name: 'Merger' },
        { org_id: GLOBEX, id: PROJECTS.globexManual, name: 'Manual', is_public: true },
        { org_id: GLOBEX, id: PROJECTS.globexReactor, name: 'Reactor' },
      ])
      .execute()
    await db
      .insertInto('tasks')
      .values([
        { project_id: PROJECTS.acmeWebsite, title: 'Enlarge the logo' },
        { project_id: PROJECTS.acmeMerger, title: 'Call the bank' },
        { project_id: PROJECTS.globexReactor, title: 'Add water' },
      ])
      .execute()
    await db
      .insertInto('comments')
      .values([
        { org_id: ACME, project_id: PROJECTS.acmeMerger, author_id: 1, body: 'We sign on Friday' },
        { org_id: ACME, project_id: PROJECTS.acmeWebsite, author_id: 2, body: 'The logo is too small' },
        { org_id: GLOBEX, project_id: PROJECTS.globexReactor, author_id: 3, body: 'It runs hot' },
      ])
      .execute()
  })
}
