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
}

/** What a rule finds for one audited role. */
export interface Fault extends Omit<AuditFinding, 'rule' | 'severity' | 'roles'> {
  readonly role: string
  /** Undefined for what belongs to no schema, such as a role. */
  readonly schema?: string | undefined
  /** In place of the rule's, for a milder case. */
  readonly severity?: Severity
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

/** The message, then the path. */
export function describeFinding({ message, path }: AuditFinding): string {
  return path.length > 1 ? `${message}\nPath: ${path.join(' > ')}` : message
}
