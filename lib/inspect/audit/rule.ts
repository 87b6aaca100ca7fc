import { displayRelation } from '../../base/sql-text.js'
import type { Finding, Severity } from '../../check/finding.js'
import type { RelationName } from '../../policy/security-state.js'
import type { Access, RoutineAccess, Subject } from './subject.js'

export interface AuditFinding extends Finding {
  /** The policy, constraint, setting or table concerned, where one object can break a rule more than once. */
  readonly detail?: string
  /** The audited roles that it holds for. */
  readonly roles: readonly string[]
  /** How the first of them reaches the object, step by step. */
  readonly path: readonly string[]
  /**
   * Present where one cause affects several objects, with a finding for each. `object`, `detail` and `path` are
   * then those of the first, while `message` and `fix` are for all.
   */
  readonly objects?: readonly AuditFinding[]
}

/** What several faults have in common, such as one grant or one function. They are reported as one finding. */
export interface Cause {
  /** Equal for the faults of one rule that share the cause. */
  readonly key: string
  /** Another rule, whose faults with the same key have this cause too. */
  readonly rule?: string
  /** It stands for the messages of all of them, so it names no single object. */
  readonly message: string
  /** SQL that mends the cause itself, before the fixes of the objects. */
  readonly fix?: string | undefined
}

/** What a rule finds for one audited role. */
export interface Fault extends Omit<AuditFinding, 'rule' | 'severity' | 'roles' | 'objects'> {
  readonly role: string
  /** Undefined for what belongs to no schema, such as a role. */
  readonly schema?: string | undefined
  /** In place of the rule's, for a milder case. */
  readonly severity?: Severity
  readonly cause?: Cause | undefined
}

export interface Rule {
  readonly name: string
  readonly severity: Severity
  readonly summary: string
  judge(subject: Subject): Iterable<Fault>
}

/** The part of a fault that says where it is. */
export function at(
  { actor, path }: Pick<Access | RoutineAccess, 'actor' | 'path'>,
  object: RelationName,
): Pick<Fault, 'role' | 'path' | 'object' | 'schema'> {
  return { role: actor.role, path, object: displayRelation(object), schema: object.schema }
}
