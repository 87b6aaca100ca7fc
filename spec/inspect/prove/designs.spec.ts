import { expect } from 'chai'
import { designDatabase, outline, runScript } from './design.js'
import { DESIGNS } from './designs.js'

describe('prove, on designs that leak and sound ones that look like them', () => {
  let database: Awaited<ReturnType<typeof designDatabase>>

  before(async () => {
    database = await designDatabase()
  })

  for (const [name, [design, ...expected]] of Object.entries(DESIGNS)) {
    it(`${name}: ${expected.join(', ') || 'proved'}`, async () => {
      await database.load(design)
      const result = await database.prove()
      expect(result.tables).not.to.be.empty
      expect(outline(result), result.findings.map(({ message }) => message).join('\n')).to.eql(expected)
      for (const { rule, script } of result.findings.filter(({ severity }) => severity === 'error')) {
        const { rowCount } = await runScript(database.scratch, script!)
        if (rule !== 'leak-change') expect(rowCount, script).to.be.above(0)
      }
    })
  }
})
