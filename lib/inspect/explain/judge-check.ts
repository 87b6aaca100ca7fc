import { appliesTo } from '../../analysis/access/privileges.js'
import { columnsNamed } from '../../analysis/expression/columns-used.js'
import { mentionsOf, settingNames } from '../../analysis/expression/mentions.js'
import {
  fieldOfSetting,
  readableCondition,
  type Vocabulary,
} from '../../analysis/expression/readable-condition.js'
import { splitCondition } from '../../analysis/expression/split-condition.js'
import { BYPASS_SETTING } from '../../context/context-field.js'
import { registryOf } from '../../policy/registry.js'
import { evaluate } from './evaluate.js'
import type { ConditionVerdict, PolicyCheck } from './explanation.js'
import { checkSql, clausesAmong, clausesOf, type RequiredCheck } from './required-checks.js'
import type { TableCaller } from './table-caller.js'
import type { Row } from './value-text.js'

type Outcome = Omit<ConditionVerdict, 'expression'>

export function vocabularyOf({ sandbox: { rls } }: TableCaller): Vocabulary {
  return rls ? registryOf(rls).compiled() : { fields: [], memberships: [] }
}

/** All at once or, if one of them fails, one by one to learn which. */
async function outcomes(asking: TableCaller, row: Row, conditions: readonly string[]): Promise<Outcome[]> {
  const result = await evaluate(asking, [row], conditions)
  if (result.ok)
    return (result.value[0] ?? []).map((text) => ({ verdict: text === null ? null : text === 't' }))
  if (conditions.length === 1)
    return [{ verdict: 'error', error: { code: result.code, message: result.message } }]
  const each: Outcome[] = []
  for (const condition of conditions) each.push(...(await outcomes(asking, row, [condition])))
  return each
}

async function unsetAmong({ sandbox }: TableCaller, settings: readonly string[]): Promise<string[]> {
  if (settings.length === 0) return []
  const rows = await sandbox.rows<{ name: string }>(
    `select name from pg_catalog.json_array_elements_text($1::text::json) name
     where coalesce(pg_catalog.current_setting(name, true), '') = ''`,
    [JSON.stringify(settings)],
  )
  return rows.map(({ name }) => name).filter((name) => name !== BYPASS_SETTING)
}

/** A check with no permissive policy, which fails on any row. */
export function closedCheck(asking: TableCaller, { filters, ...check }: RequiredCheck): PolicyCheck {
  const others = asking.table.policies.filter((policy) => !appliesTo(asking.identity, policy))
  const forOtherRoles = clausesAmong(others, { filters, ...check })
    .filter(({ kind }) => kind === 'permissive')
    .map(({ name }) => name)
  return { ...check, passed: false, values: {}, policies: [], forOtherRoles }
}

export async function judgeCheck(asking: TableCaller, check: RequiredCheck, row: Row): Promise<PolicyCheck> {
  const vocabulary = vocabularyOf(asking)
  const clauses = clausesOf(asking, check)
  const whole = checkSql(asking, check)
  const conditions = [...new Set([whole, ...clauses.flatMap(({ sql }) => [sql, ...splitCondition(sql)])])]
  const found = await outcomes(asking, row, conditions)
  const outcome = (sql: string): Outcome => found[conditions.indexOf(sql)] as Outcome
  const verdictOn = (sql: string): ConditionVerdict => ({
    expression: readableCondition(sql, vocabulary),
    ...outcome(sql),
  })
  const mentions = mentionsOf(
    asking.parser,
    clauses.map(({ sql }) => sql),
  )
  const unset = await unsetAmong(asking, settingNames(mentions))

  const { verdict, error } = outcome(whole)
  return {
    ...closedCheck(asking, check),
    passed: verdict === true,
    values: Object.fromEntries(
      columnsNamed(asking.table, mentions).map(({ name }) => [name, row.get(name) ?? null]),
    ),
    policies: clauses.map(({ sql, ...clause }) => ({
      ...clause,
      ...verdictOn(sql),
      parts: splitCondition(sql).map(verdictOn),
      unset: settingNames(mentionsOf(asking.parser, [sql]))
        .filter((setting) => unset.includes(setting))
        .map((setting) => fieldOfSetting(vocabulary.fields, setting)?.name ?? setting),
    })),
    ...(error && { error }),
  }
}
