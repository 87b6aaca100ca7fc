export type {
  AttemptName,
  AttemptVerdict,
  PathKind,
  SharedRows,
  TableVerdict,
  Verdict,
  VerifyFinding,
  VerifyResult,
} from './verification.js'
export { type VerifyOptions, verify } from './verify.js'
