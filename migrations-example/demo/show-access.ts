import { type Kysely, sql } from 'kysely'
import { isRlsRefusal, RlsError } from 'kysely-rls'

import type { Database, Rank } from '../database.js'
import { acceptInvitation, rls } from '../rls.js'
import { ACME, CONTEXTS, GLOBEX, PROJECTS } from '../scratch/seed.js'

async function show(label: string, attempt: () => Promise<string>): Promise<void> {
  const outcome = await attempt().catch((error: unknown) => {
    if (isRlsRefusal(error)) return 'refused by a policy'
    if (error instanceof RlsError && error.code.startsWith('RLS_CONTEXT')) return `throws ${error.code}`
    throw error
  })
  console.log(`  ${label.padEnd(44)}${outcome}`)
}

/** Prints what each caller reads and writes. Every outcome is the database's own. */
export async function showAccess(db: Kysely<Database>): Promise<void> {
  const names = (rows: { name: string }[]): string => rows.map(({ name }) => name).join(', ') || 'no rows'
  const changed = (count: bigint | undefined): string => `${count} ${count === 1n ? 'row' : 'rows'} changed`
  const list = async (): Promise<string> =>
    names(await db.selectFrom('projects').select('name').orderBy('name').execute())
  const listRaw = async (): Promise<string> =>
    names((await sql<{ name: string }>`select name from projects order by name`.execute(db)).rows)
  const addProject = (org_id: string) => async (): Promise<string> => {
    const insert = db.insertInto('projects').values({ org_id, name: 'Roadmap' })
    return changed((await insert.executeTakeFirst()).numInsertedOrUpdatedRows)
  }
  const publish = (id: string) => async (): Promise<string> => {
    const update = db.updateTable('projects').set({ is_public: true }).where('id', '=', id)
    return changed((await update.executeTakeFirst()).numUpdatedRows)
  }
  const commentAs = (author_id: number) => async (): Promise<string> => {
    const insert = db
      .insertInto('comments')
      .values({ project_id: PROJECTS.acmeMerger, author_id, body: 'Approved' })
    return changed((await insert.executeTakeFirst()).numInsertedOrUpdatedRows)
  }
  const setRank = (userId: number, role: Rank) => async (): Promise<string> => {
    const update = db.updateTable('members').set({ role }).where('user_id', '=', userId)
    return changed((await update.executeTakeFirst()).numUpdatedRows)
  }
  const addTask = (project_id: string) => async (): Promise<string> => {
    const insert = db.insertInto('tasks').values({ project_id, title: 'Plan' })
    return changed((await insert.executeTakeFirst()).numInsertedOrUpdatedRows)
  }
  const listTemplates = async (): Promise<string> =>
    names(await db.selectFrom('templates').select('name').orderBy('name').execute())
  const takeSharedTemplate = async (): Promise<string> => {
    const update = db.updateTable('templates').set({ org_id: ACME }).where('org_id', 'is', null)
    return changed((await update.executeTakeFirst()).numUpdatedRows)
  }
  const accept = (orgId: string) => async (): Promise<string> => {
    const { role } = await db.selectNoFrom(acceptInvitation({ orgId }).as('role')).executeTakeFirstOrThrow()
    return role ? `is now a ${role}` : 'has no invitation'
  }

  console.log('\nThe same query, `select name from projects`, with no `where`:')
  await show("Acme's member", () => rls.run(CONTEXTS.acmeMember, list))
  await show("Acme's member, in raw SQL", () => rls.run(CONTEXTS.acmeMember, listRaw))
  await show("Globex's admin", () => rls.run(CONTEXTS.globexAdmin, list))
  await show("Globex's admin, claiming to be in Acme", () =>
    rls.run({ ...CONTEXTS.globexAdmin, orgId: ACME }, list),
  )
  await show("A visitor to Acme's public page", () => rls.run({ orgId: ACME }, list))
  await show('Anonymous', () => rls.run(null, list))
  await show('Code that forgot the context', list)
  await show('A context that is no uuid', () => rls.run({ orgId: "' or true" }, list))
  await show('Support staff, in rls.bypass()', () => rls.bypass(list))

  console.log("\nAcme's admin:")
  await rls.run(CONTEXTS.acmeAdmin, async () => {
    await show('adds a project to Acme', addProject(ACME))
    await show('adds a project to Globex', addProject(GLOBEX))
    await show("publishes Globex's Reactor", publish(PROJECTS.globexReactor))
    await show('makes themselves an owner', setRank(CONTEXTS.acmeAdmin.userId, 'owner'))
    await show("demotes Acme's owner", setRank(CONTEXTS.acmeOwner.userId, 'member'))
  })

  console.log("\nAcme's member:")
  await rls.run(CONTEXTS.acmeMember, async () => {
    await show('comments', commentAs(CONTEXTS.acmeMember.userId))
    await show("comments in the admin's name", commentAs(CONTEXTS.acmeAdmin.userId))
    await show("publishes Acme's Merger", publish(PROJECTS.acmeMerger))
    await show("adds a task to Acme's Merger", addTask(PROJECTS.acmeMerger))
    await show("adds a task to Globex's Manual", addTask(PROJECTS.globexManual))
    await show('lists the templates', listTemplates)
    await show('takes over the shared one', takeSharedTemplate)
  })

  console.log('\nA user whom Acme has invited:')
  await rls.run(CONTEXTS.acmeInvitee, async () => {
    await show('lists the projects', list)
    await show('joins Globex', accept(GLOBEX))
    await show('joins Acme', accept(ACME))
    await show('lists the projects again', list)
  })
}
