export type {
  ContextFields,
  ContextInput,
  ContextValues,
  FieldOptions,
  FieldType,
  JsonValue,
} from './context/field-types.js'
export { RlsError, type RlsErrorCode } from './context/rls-error.js'
export { currentUser } from './policy/current-user.js'
export type { Commands, IsolationOptions, RlsOptions, TableOptions } from './policy/declarations.js'
export type { ContextExpressions, PolicyExpression, PolicyOptions } from './policy/policy-types.js'
export type { AnyRls } from './policy/registry.js'
export { createRls, type Rls } from './policy/rls.js'
export type { Command, RelationName } from './policy/security-state.js'
export type { TableBuilder } from './policy/table-builder.js'
