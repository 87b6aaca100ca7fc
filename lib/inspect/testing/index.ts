export type { Explanation } from '../explain/explanation.js'
export { type AccessMatrix, type AccessMatrixOptions, accessMatrix } from './access-matrix.js'
export { createRlsTester, type RlsTester, type RlsTesterOptions } from './rls-tester.js'
export type { Access } from './table-access.js'
