import { doBlock } from '../base/portable-sql.js'
import { quoteLiteral } from '../base/sql-text.js'
import { COMMANDS, type RelationName, type SecurityState, type TableState } from '../policy/security-state.js'
import { asTable, type StateDiff, type Step } from './diff-states.js'
import { TABLE_SEQUENCES } from './sequence-sql.js'
import { oidArraySql, oidSql, textArraySql } from './statement-sql.js'

/** The tables that left the registry and can be known by their policies under another name. */
export function tablesThatLeft({ relations }: StateDiff): TableState[] {
  return relations
    .flatMap(({ before, after }) => (after ? [] : (asTable(before) ?? [])))
    .filter(({ policies }) => policies.length > 0)
}

function goneSql(left: readonly TableState[]): string {
  const rows = left.map(
    (table) => `      (${oidSql(table)}, ${textArraySql(table.policies.map((p) => p.name))})`,
  )
  return `(values\n${rows.join(',\n')}\n    ) as gone (relation, policies)`
}

/**
 * The registry sees a renamed table as one removed and one added, while the table keeps its old policies.
 * A rename is recognised when the old table is gone and an added table has every one of its policies.
 */
export function dropCarriedPoliciesSql(
  left: readonly TableState[],
  entered: readonly RelationName[],
): string {
  return doBlock(`declare
  entered oid[] := ${oidArraySql(entered, '  ')};
  carried record;
begin
  for carried in
    select distinct unnest(policies) as name, polrelid::regclass as relation
    from ${goneSql(left)}
    join (select polrelid, array_agg(polname::text) as present from pg_policy where polrelid = any(entered) group by 1) as tables
      on gone.relation is null and policies <@ present
  loop
    execute format('drop policy %I on %s', carried.name, carried.relation);
  end loop;
end`)
}

/** A table may be renamed and leave the registry in one change. A role that leaves too must not keep it. */
export function revokeCarriedGrantsSql(left: readonly TableState[], role: string): string {
  return doBlock(`declare
  renamed regclass;
  used regclass;
begin
  for renamed in
    select distinct polrelid
    from ${goneSql(left)}
    join (select polrelid, array_agg(polname::text) as present from pg_policy group by 1) as tables
      on gone.relation is null and policies <@ present
    join pg_class c on c.oid = polrelid and pg_has_role(relowner, 'usage')
  loop
    execute format('revoke select, insert, update, delete on %s from %I', renamed, ${quoteLiteral(role)});
    for used in select sequence from ${TABLE_SEQUENCES} as uses where relation = renamed loop
      execute format('revoke usage on sequence %s from %I', used, ${quoteLiteral(role)});
    end loop;
  end loop;
end`)
}

/**
 * A renamed table or view keeps its grants too. Any that enters may be one, so it loses what its earlier name
 * could have given it and the registry no longer does. `dropped` are the roles that the registry no longer names.
 */
export function withCarriedRevokes(
  diff: StateDiff,
  before: SecurityState,
  dropped: readonly string[],
): StateDiff {
  const leftGrants = diff.relations.flatMap((relation) =>
    relation.after ? [] : (relation.before?.grants ?? []),
  )
  const carried = before.roles.map(({ name: role }) => {
    const held = leftGrants
      .filter((grant) => grant.role === role)
      .flatMap(({ privileges, columns = {} }) => [...privileges, ...Object.keys(columns)])
    return { role, commands: COMMANDS.filter((command) => dropped.includes(role) || held.includes(command)) }
  })
  const relations = diff.relations.map((relation) => {
    if (relation.before) return relation
    const revokes = carried.flatMap(({ role, commands }): Step[] => {
      const settled = relation.steps.flatMap((step) =>
        'role' in step && step.role === role ? step.privileges : [],
      )
      const privileges = commands.filter((command) => !settled.includes(command))
      return privileges.length > 0 ? [{ kind: 'revoke', role, privileges }] : []
    })
    return { ...relation, steps: [...revokes, ...relation.steps] }
  })
  return { ...diff, relations }
}
