import { explain, formatExplanation, verify } from 'kysely-rls/inspect'
import { showAccess } from './demo/show-access.js'
import { rls } from './rls.js'
import { CONTEXTS, PROJECTS } from './scratch/seed.js'
import { withExample } from './scratch/with-example.js'

await withExample(async ({ db, owner, applied }) => {
  console.log(`\nMigrated, as an owner that is no superuser:\n  ${applied.join('\n  ')}`)
  await showAccess(db)

  console.log("\nWhy Acme's member may not comment in the admin's name:\n")
  const explanation = await explain({
    db: owner,
    rls,
    context: CONTEXTS.acmeMember,
    table: 'comments',
    command: 'insert',
    values: { project_id: PROJECTS.acmeMerger, author_id: 1, body: 'Approved' },
  })
  console.log(formatExplanation(explanation).replace(/^(?=.)/gm, '  '))

  console.log('\nverify tries to cross from one organisation to the other, on every table:\n')
  const { acmeAdmin, globexAdmin } = CONTEXTS
  const { summary, findings } = await verify({ db: owner, rls, contexts: { acmeAdmin, globexAdmin } })
  for (const { severity, object, message } of findings) console.log(`  ${severity}: ${object}: ${message}`)
  console.log(`  ${summary}`)
  if (findings.some(({ severity }) => severity === 'error')) process.exitCode = 1
})
