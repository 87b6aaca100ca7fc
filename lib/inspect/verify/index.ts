export type { RowValues, VerifyConfig, VerifyIgnore } from '../../project/verify-config.js'
export type {
  AttemptName,
  AttemptVerdict,
  IgnoredVerifyFinding,
  PathKind,
  SharedRows,
  TableVerdict,
  Verdict,
  VerifyFinding,
  VerifyResult,
} from './verification.js'
export { type VerifyOptions, verify } from './verify.js'
