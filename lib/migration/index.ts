export { formatChanges, type MigrationChange } from '../ddl/describe-changes.js'
export { type GenerateOptions, type GenerateResult, generate } from './plan/generate.js'
export { type MigrateOptions, type MigrateResult, type MigrationStatus, migrate } from './run/migrate.js'
export { RlsMigrationProvider, type RlsMigrationProviderOptions } from './run/provider.js'
export {
  type CreatePolicyOptions,
  createPolicy,
  disableRls,
  dropPolicy,
  enableRls,
} from './steps/single-steps.js'
export { withoutPolicies } from './steps/without-policies.js'
