export { RlsError, type RlsErrorCode } from './base/rls-error.js'
export type {
  ContextFields,
  ContextInput,
  ContextValues,
  FieldOptions,
  FieldType,
  JsonValue,
} from './context/field-types.js'
export { createSessions, type Sessions, type SessionsConfig } from './dialect/create-sessions.js'
export { isRlsRefusal } from './dialect/is-rls-refusal.js'
export type { Observation } from './dialect/observe/observation.js'
export { RlsDialect } from './dialect/rls-dialect.js'
export type { RlsDialectConfig } from './dialect/rls-dialect-config.js'
export { createUserRole, dropUserRole } from './dialect/user-roles.js'
export { currentUser } from './policy/current-user.js'
export type {
  Commands,
  GrantOptions,
  IsolationOptions,
  ParentOptions,
  RlsOptions,
  TableOptions,
} from './policy/declarations.js'
export type { Membership, MembershipOptions } from './policy/membership.js'
export type {
  BoundaryOptions,
  ContextExpressions,
  PolicyExpression,
  PolicyOptions,
  SharingOptions,
} from './policy/policy-types.js'
export type { AnyRls } from './policy/registry.js'
export { createRls, type Rls } from './policy/rls.js'
export type { Command, RelationName } from './policy/security-state.js'
export type { FunctionOptions, SqlFunction } from './policy/sql-function.js'
export type { TableBuilder } from './policy/table-builder.js'
