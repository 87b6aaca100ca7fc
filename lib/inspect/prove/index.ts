export { type ProveOptions, type ProveResult, prove, type TableProof } from './prove.js'
export type { ProofFinding, ProofVerdict } from './prove-table.js'
