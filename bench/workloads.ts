import { ROWS, TENANTS } from './schema.js'

export interface Row {
  readonly id: number
  readonly org_id?: number
}

/** The statements of one tenant, written in some contender's way. */
export interface Statements {
  item(id: number): PromiseLike<Row[]>
  list(): PromiseLike<Row[]>
  insert(): PromiseLike<Row[]>
  document(id: number): PromiseLike<Row[]>
}

/** Runs `work` as a tenant, in one transaction if `atomic`. */
export type Contender = <T>(
  tenant: number,
  atomic: boolean,
  work: (statements: Statements) => PromiseLike<T>,
) => PromiseLike<T>

function expectRows(rows: readonly Row[], count: number, fits: (row: Row) => boolean): void {
  if (rows.length !== count || !rows.every(fits))
    throw new Error(`Wrong rows: ${JSON.stringify(rows.slice(0, 3))}`)
}

/** Each takes a row's number, acts as that row's tenant, and checks what it gets. */
export const WORKLOADS = {
  'point read': async (run, id) => {
    expectRows(await run(id % TENANTS, false, (s) => s.item(id)), 1, (row) => row.id === id)
  },
  'list of 100': async (run, id) => {
    const tenant = id % TENANTS
    expectRows(await run(tenant, false, (s) => s.list()), 100, (row) => row.org_id === tenant)
  },
  insert: async (run, id) => {
    const tenant = id % TENANTS
    expectRows(await run(tenant, false, (s) => s.insert()), 1, (row) => row.org_id === tenant)
  },
  'five statements': async (run, id) => {
    const tenant = id % TENANTS
    const rows = await run(tenant, true, async (s) => [
      ...(await s.item(id)),
      ...(await s.item((id + TENANTS) % ROWS)),
      ...(await s.insert()),
      ...(await s.item((id + 2 * TENANTS) % ROWS)),
      ...(await s.insert()),
    ])
    expectRows(rows, 5, (row) => row.org_id === tenant)
  },
  membership: async (run, id) => {
    expectRows(await run(id % TENANTS, false, (s) => s.document(id)), 1, (row) => row.id === id)
  },
} satisfies Record<string, (run: Contender, id: number) => Promise<void>>

export type WorkloadName = keyof typeof WORKLOADS

/** A contender that let another tenant's rows through would be fast for the wrong reason. */
export async function assertIsolates(run: Contender): Promise<void> {
  expectRows(await run(7, false, (s) => s.item(5000)), 0, () => true)
  expectRows(await run(7, false, (s) => s.document(5000)), 0, () => true)
}
