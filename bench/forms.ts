import { sql } from 'kysely'
import { nextMessage, startChild, stopChildren } from './child.js'
import { connectContender, FORM_CONTENDERS, type FormContenderName } from './forms-contenders.js'
import { SIZES, type Size } from './forms-data.js'
import { FORM_WORKLOADS, type FormWorkloadName } from './forms-workloads.js'
import { quantile, race, ratiosOf, SLICE_MILLISECONDS } from './race.js'

export interface FormCase {
  readonly label: string
  readonly workload: FormWorkloadName
  readonly size: Size
  readonly names: readonly FormContenderName[]
}

export const FORM_CASES: readonly FormCase[] = (Object.keys(FORM_WORKLOADS) as FormWorkloadName[]).flatMap(
  (workload): FormCase[] =>
    workload.startsWith('membership')
      ? [{ label: workload, workload, size: 1_000_000, names: FORM_CONTENDERS.membership }]
      : SIZES.map((size) => ({
          label: `${workload} | ${size.toLocaleString('en')} rows`,
          workload,
          size,
          names: FORM_CONTENDERS.child,
        })),
)

/** A table for the memberships, and one for the child tables. */
async function printTables(
  cases: readonly FormCase[],
  cellsOf: (each: FormCase) => Promise<string[]>,
): Promise<void> {
  for (const names of new Set(cases.map((each) => each.names))) {
    const labels = names === FORM_CONTENDERS.child ? ['Work', 'Child table'] : ['Work']
    console.log(`\n| ${[...labels, ...names].join(' | ')} |`)
    console.log(`|${'---|'.repeat(labels.length)}${'--:|'.repeat(names.length)}`)
    for (const each of cases.filter((found) => found.names === names))
      console.log(`| ${each.label} | ${(await cellsOf(each)).join(' | ')} |`)
  }
}

/** Prints the time under `rls.membership` and `isolateThrough`, as a multiple of a `where`. */
export function raceForms(cases: readonly FormCase[], port: number, rounds: number): Promise<void> {
  return printTables(cases, async ({ label, workload, size, names }) => {
    const workers = names.map((name) => startChild('forms-worker', [name, `${size}`, `${port}`]))
    await Promise.all(workers.map(nextMessage))
    const slice = { workload, concurrency: 1, milliseconds: SLICE_MILLISECONDS }
    const times = await race(workers, slice, rounds, label)
    await stopChildren(workers)
    const [, ...ratios] = ratiosOf(times).map((own) => quantile(own, 0.5).toFixed(2))
    return [`${quantile(times[0] ?? [], 0.5).toFixed(0)} µs`, ...ratios]
  })
}

type Explained = { 'QUERY PLAN': [{ Plan: Record<'Shared Hit Blocks' | 'Shared Read Blocks', number> }] }

async function pagesRead(
  name: FormContenderName,
  { workload, size }: FormCase,
  port: number,
): Promise<number> {
  const contender = connectContender(name, size, port)
  const explain = (): PromiseLike<Explained[]> =>
    contender.run(workload, 7, (query) => query.explain<Explained>('json', sql`analyze, buffers`))
  // A session's first statement reads the catalog too.
  await explain()
  const [row] = await explain()
  await contender.close()
  const [{ Plan: plan }] = (row as Explained)['QUERY PLAN']
  return plan['Shared Hit Blocks'] + plan['Shared Read Blocks']
}

/** Prints the pages that each query reads, which do not depend on the machine or its load. */
export function countPages(cases: readonly FormCase[], port: number): Promise<void> {
  return printTables(cases, (each) =>
    Promise.all(each.names.map(async (name) => (await pagesRead(name, each, port)).toLocaleString('en'))),
  )
}
