export { explain } from './explain.js'
export type { ExplainOptions, RowStatement } from './explain-options.js'
export type {
  ConditionVerdict,
  Explanation,
  MissingGrant,
  PolicyCheck,
  PolicyVerdict,
} from './explanation.js'
export { formatExplanation } from './format-explanation.js'
