import type { TableProof } from './prove.js'

/** Such as `7 tables: 5 proved, 1 leaks, 1 undecided.` */
export function summarizeProofs(tables: readonly TableProof[]): string {
  if (tables.length === 0) return "Nothing was proved: no table has row-level security or a tenant's key."
  const count = (wanted: TableProof['verdict']): number =>
    tables.filter(({ verdict }) => verdict === wanted).length
  const leaks = `${count('leaks')} ${count('leaks') === 1 ? 'leaks' : 'leak'}`
  return `${tables.length} table${tables.length > 1 ? 's' : ''}: ${count('proved')} proved, ${leaks}, ${count('undecided')} undecided.`
}
