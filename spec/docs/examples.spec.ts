import { skip } from '../support/skip.js'
import { manualPages, readPage } from './page.js'
import { PAGE_TIMEOUT, startPageRunner } from './page-runner.js'
import { type Plan, planPage } from './plan-page.js'
import { typeChecker } from './type-check.js'
import { createWorkspace } from './workspace.js'

const wanted = process.env.PAGE?.split(',')
const pages = manualPages()
  .filter((path) => !wanted || wanted.some((part) => path.includes(part)))
  .map(readPage)
  .filter(({ runBy }) => !runBy)
  .filter(({ blocks }) =>
    blocks.some(({ language, flags }) => /^(ts|typescript)/.test(language) || flags.includes('run')),
  )

describe('the examples of the manual', function () {
  this.timeout(PAGE_TIMEOUT)
  let workspace, runner, typeErrors
  let plans: Plan[]

  before(async () => {
    plans = pages.map(planPage)
    workspace = createWorkspace()
    typeErrors = typeChecker(workspace, plans)
    runner = await startPageRunner(workspace)
  })

  after(async () => {
    typeErrors = undefined
    await runner?.stop()
    await workspace?.remove()
  })

  for (const [index, page] of pages.entries()) {
    it(`${page.path} compiles`, () => {
      const errors = typeErrors(plans[index])
      if (errors.length > 0) throw new Error(`\n${errors.join('\n')}`)
    })

    it(`${page.path} runs`, async function () {
      if (runner.version < page.oldestPostgres) skip(this, `it needs PostgreSQL ${page.oldestPostgres}`)
      const printed = await runner.run(plans[index])
      if (wanted) console.log(printed)
    })
  }
})
