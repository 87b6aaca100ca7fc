import {
  type Binding,
  bindingsOf,
  dependsOnCaller,
  rowColumns,
  selfComparisons,
} from '../../../analysis/expression/bindings.js'
import { evaluate, isClosed } from '../../../analysis/expression/evaluate.js'
import { partsOf, spelling, termsOf, unwrap } from '../../../analysis/expression/expression.js'
import { type Clause, hasBoundary, isAlwaysTrue } from '../../../analysis/guard.js'
import { TENANT_NAME } from '../../../analysis/tenancy.js'
import { displayName, sqlComment } from '../../../base/sql-text.js'
import type { Command } from '../../../policy/security-state.js'
import { advice, lines, quotePolicy, unlessDeclared } from '../fix-sql.js'
import { soundsPublic } from '../public-reads.js'
import { at, type Rule } from '../rule.js'
import type { Access, Subject } from '../subject.js'
import { deadBehind } from './dead-policy.js'

const SOFT_DELETE = /delet|remov|archiv|discard/i

// Words for a group of users, whose rows are seldom public as one author's are.
const GROUP = /tenant|(^|[._])org|workspace|company|team/i
// These name a group in some schemas, and a single user in others.
const GROUP_OR_USER = /account|customer|client/i

/** By the name of the column, or of the setting that it is compared with. */
function bindsGroup({ column, equals }: Binding, words: readonly RegExp[]): boolean {
  const settings = (equals ? partsOf(equals) : []).flatMap((part) =>
    part.kind === 'setting' ? (part.name?.split('.').at(-1) ?? []) : [],
  )
  return [column, ...settings].some((name) => words.some((word) => word.test(name)))
}

/** True for every row, or for every row that has a tenant or is not soft-deleted, once there is a context. */
function admitsAll({ expression }: Clause): boolean {
  if (evaluate(expression, 'present') === true) return selfComparisons(expression).length === 0
  const columns = rowColumns(expression)
  const inner = unwrap(expression)
  const names = inner.kind === 'operator' && inner.name === 'IS_NOT_NULL' ? TENANT_NAME : SOFT_DELETE
  return columns.length > 0 && columns.every((name) => names.test(name)) && !dependsOnCaller(expression)
}

function overrides(wide: Clause, narrow: Clause): boolean {
  if (wide === narrow || admitsAll(narrow) || isClosed(evaluate(narrow.expression, 'any'))) return false
  if (admitsAll(wide)) return dependsOnCaller(narrow.expression) || isAlwaysTrue(wide)
  const [few = [], many = []] = [wide, narrow].map(({ expression }) =>
    termsOf('and', expression).map(spelling),
  )
  return few.length < many.length && few.every((term) => many.includes(term))
}

/**
 * Open reads beside an owner's policy for all commands are how a public table is written. For a tenant's
 * table that takes a sign of intent: a declaration, or "public" in the policy's name.
 */
function opensTenantReads(subject: Subject, access: Access, wide: Clause, narrow: Clause): boolean {
  const { name } = wide.policy
  const meant =
    /public/i.test(name) || subject.declared(access.table)?.policies.some((policy) => policy.name === name)
  if (!admitsAll(wide) || hasBoundary(subject.guard(access, 'select'))) return false
  const softDelete = evaluate(wide.expression, 'present') !== true
  return (
    softDelete ||
    (!meant && bindingsOf(narrow.expression).some((binding) => bindsGroup(binding, [GROUP, GROUP_OR_USER])))
  )
}

/** Whether a select that shows every row may well be meant to. */
function seemsMeant(wide: Clause, narrow: Clause): boolean {
  const { command, name } = wide.policy
  if (command !== 'select') return false
  if (soundsPublic(name) || /\b(view|read|see) all\b/i.test(name)) return true
  const isGroups = bindingsOf(narrow.expression).some((binding) => bindsGroup(binding, [GROUP]))
  return narrow.policy.command === 'all' && isAlwaysTrue(wide) && !isGroups
}

function mend(subject: Subject, access: Access, wide: Clause, narrow: Clause, command: Command): string {
  const [wider, narrower] = [wide.policy.name, narrow.policy.name]
  // Dropping it must leave each command a policy that still admits the owner.
  const canGo = subject
    .guards(access)
    .every(
      ({ permissive }) =>
        !permissive.some(({ policy }) => policy === wide.policy) ||
        permissive.some((other) => other.policy !== wide.policy && dependsOnCaller(other.expression)),
    )
  if (!admitsAll(wide) || !canGo)
    return advice(`Create "${narrower}" again as restrictive, or take ${command} out of "${wider}".`)
  return lines(
    sqlComment(`If it was meant to narrow "${narrower}", create it again as restrictive.`),
    `drop ${quotePolicy(wide.policy, access.table)};`,
  )
}

export const policyOverridesOthers: Rule = {
  name: 'policy-overrides-others',
  severity: 'error',
  summary: 'A permissive policy admits every row that its neighbour admits, and more.',
  *judge(subject) {
    for (const access of subject.filtered) {
      for (const command of access.commands) {
        const guard = subject.guard(access, command)
        const { permissive } = guard
        for (const wide of permissive) {
          // A policy for all commands still has work to do beside a wider one for a single command.
          const isPointless = (clause: Clause): boolean =>
            clause.policy.command !== 'all' ||
            wide.policy.command === 'all' ||
            (command === 'select' && opensTenantReads(subject, access, wide, clause))
          const narrow = permissive.find(
            (clause) =>
              overrides(wide, clause) &&
              isPointless(clause) &&
              !(admitsAll(wide) && deadBehind(guard, clause)),
          )
          if (!narrow) continue
          yield {
            ...at(access, access.table),
            ...(seemsMeant(wide, narrow) && { severity: 'warning' }),
            detail: wide.policy.name,
            message: `Permissive policies are ORed, so "${wide.policy.name}" lets ${displayName(access.actor.role)} ${command} the rows that "${narrow.policy.name}" withholds.`,
            fix: unlessDeclared(
              subject.declared(access.table),
              access.table,
              mend(subject, access, wide, narrow, command),
            ),
            ...(wide.policy.command !== 'select' &&
              isAlwaysTrue(wide) &&
              !hasBoundary(guard) && {
                cause: {
                  rule: 'write-always-true',
                  key: access.table.id,
                  message: `Policy "${wide.policy.name}" is always true, and permissive policies are ORed, so ${displayName(access.actor.role)} can ${wide.policy.command === 'all' ? 'read and write' : command} any tenant's rows.`,
                },
              }),
          }
        }
      }
    }
  },
}
