import type { Rule } from '../rule.js'
import { cascadeIntoProtected } from './cascade-into-protected.js'
import { contextDefault } from './context-default.js'
import { crossTenantForeignKey } from './cross-tenant-foreign-key.js'
import { crossTenantUniqueKey } from './cross-tenant-unique-key.js'
import { deadPolicy } from './dead-policy.js'
import { defaultPrivileges } from './default-privileges.js'
import { definerSearchPath } from './definer-search-path.js'
import { definerUnfiltered } from './definer-unfiltered.js'
import { emptySettingCast } from './empty-setting-cast.js'
import { foreignPartitionUnchecked } from './foreign-partition-unchecked.js'
import { immutableReadsContext } from './immutable-reads-context.js'
import { indexNotLeakproof } from './index-not-leakproof.js'
import { materializedViewExposed } from './materialized-view-exposed.js'
import { missingIndex } from './missing-index.js'
import { noFullBackup } from './no-full-backup.js'
import { noPermissivePolicy } from './no-permissive-policy.js'
import { notAnalysed } from './not-analysed.js'
import { openWithoutContext } from './open-without-context.js'
import { orDefeatsIndex } from './or-defeats-index.js'
import { ownerFiltered } from './owner-filtered.js'
import { ownerNotForced } from './owner-not-forced.js'
import { partitionExposed } from './partition-exposed.js'
import { perRowContext } from './per-row-context.js'
import { policyOverridesOthers } from './policy-overrides-others.js'
import { policyRecursion } from './policy-recursion.js'
import { rlsDisabled } from './rls-disabled.js'
import { roleBypassesRls } from './role-bypasses-rls.js'
import { secretNotCompared } from './secret-not-compared.js'
import { selfComparison } from './self-comparison.js'
import { sharedRole } from './shared-role.js'
import { subqueryIgnoresRow } from './subquery-ignores-row.js'
import { tableUnprotected } from './table-unprotected.js'
import { triggerFiltered } from './trigger-filtered.js'
import { truncateGranted } from './truncate-granted.js'
import { trustedTableWritable } from './trusted-table-writable.js'
import { userEditableClaim } from './user-editable-claim.js'
import { viewBypassesRls } from './view-bypasses-rls.js'
import { writeAlwaysTrue } from './write-always-true.js'
import { writeCheckDropsTenant } from './write-check-drops-tenant.js'

/** Findings of one severity are listed in this order: reading others' rows, then writing them, then faults, then speed. */
export const RULES: readonly Rule[] = [
  roleBypassesRls,
  ownerNotForced,
  rlsDisabled,
  tableUnprotected,
  partitionExposed,
  viewBypassesRls,
  materializedViewExposed,
  policyOverridesOthers,
  selfComparison,
  subqueryIgnoresRow,
  trustedTableWritable,
  userEditableClaim,
  openWithoutContext,
  immutableReadsContext,
  writeAlwaysTrue,
  writeCheckDropsTenant,
  foreignPartitionUnchecked,
  cascadeIntoProtected,
  truncateGranted,
  definerUnfiltered,
  secretNotCompared,
  definerSearchPath,
  crossTenantForeignKey,
  crossTenantUniqueKey,
  defaultPrivileges,
  sharedRole,
  contextDefault,
  noFullBackup,
  triggerFiltered,
  ownerFiltered,
  deadPolicy,
  noPermissivePolicy,
  policyRecursion,
  emptySettingCast,
  perRowContext,
  orDefeatsIndex,
  missingIndex,
  indexNotLeakproof,
  notAnalysed,
]
