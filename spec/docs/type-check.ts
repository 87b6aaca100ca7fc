import { join } from 'node:path'
import ts from 'typescript'
import { ROOT } from '../../scripts/checkout.js'
import type { Plan } from './plan-page.js'
import { COMPILER_OPTIONS, type Workspace, writeFile } from './workspace.js'

/** Loads all plans as one program. The function returned gives a plan's errors, at the lines of its page. */
export function typeChecker(workspace: Workspace, plans: readonly Plan[]) {
  const files = plans.flatMap((plan) => {
    const folder = workspace.project()
    const writes = plan.steps.filter((step) => step.kind === 'write')
    for (const { file, code } of writes) writeFile(join(folder, file), code)
    return writes.map(({ file, at }) => ({ plan, at, path: join(folder, file) }))
  })
  const { options } = ts.convertCompilerOptionsFromJson(COMPILER_OPTIONS, ROOT)
  const program = ts.createProgram(
    files.map(({ path }) => path),
    { ...options, typeRoots: [join(ROOT, 'node_modules/@types')] },
  )

  return (plan: Plan) =>
    files
      .filter((file) => file.plan === plan)
      .flatMap(({ at, path }) => {
        const source = program.getSourceFile(path)!
        const [page, firstLine] = at.split(':')
        return [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)].map(
          ({ start = 0, messageText }) => {
            const line = Number(firstLine) + source.getLineAndCharacterOfPosition(start).line
            return `${page}:${line}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`
          },
        )
      })
}
