import { bindingsOf, rowColumns } from '../../../analysis/expression/bindings.js'
import { readableCondition } from '../../../analysis/expression/readable-condition.js'
import { type Clause, covers } from '../../../analysis/guard.js'
import { type OpenWay, openWays } from '../../../analysis/kinds/open-ways.js'
import type { Privilege } from '../../../analysis/kinds/trust.js'
import { displayName } from '../../../base/sql-text.js'
import { typeOf } from '../../../sandbox/rows/blueprint.js'
import { qualifies } from '../../../sandbox/rows/label-sets.js'
import { MadeTenant } from '../../../sandbox/rows/made-tenant.js'
import { isText } from '../../../sandbox/rows/sample-values.js'
import { equalSql } from '../../../sandbox/text-rows.js'
import type { Attack, AttackInput } from '../attack.js'
import type { Opening } from '../separation.js'
import { UNNAMED } from '../verify-run.js'
import { isNobodys, type MadeOwner, type MadePair, rowCondition, type Stage, sees } from './made-owners.js'
import type { Subject } from './subject.js'

/** Nobody needs to be told of it. */
const HARMLESS: Opening = { effect: 'none' }

export function quote({ registry }: Subject, clauses: readonly Clause[]): string {
  const texts = clauses.map(
    ({ policy, text }) => `${displayName(policy.name)} (${readableCondition(text, registry)})`,
  )
  return `the policy ${[...new Set(texts)].slice(0, 3).join(' or ')}`
}

/** Whether the row hangs under one that is hidden from the reader. The foreign key then shows that it is private. */
async function hasHiddenParent({ run, subject }: Stage, { victim, context }: AttackInput): Promise<boolean> {
  for (const { key, parent, person } of subject.pointers) {
    if (!key || !parent?.enabled || person) continue
    const values = new Map(
      key.targetColumns.map((name, at) => [name, victim.rows[0]?.values.get(`${key.columns[at]}`) ?? null]),
    )
    const [owner] = victim.contexts
    const where = equalSql(values)
    if (owner && (await sees(run, owner, parent, where)) && !(await sees(run, context, parent, where)))
      return true
  }
  return false
}

/** `link is not null` reads like a flag, but such a column is likelier to hold a secret that nothing compares. */
function testsForSecret({ kinds }: Subject, { branch }: OpenWay): boolean {
  return kinds.demands.of(branch).wishes.some(({ place, value, wanted }) => {
    const type = place.is === 'column' && typeOf(place.table, place.name)
    return value === null && !wanted && type && (isText(type) || type.name === 'uuid')
  })
}

/** A row that a newcomer with no rows of its own can read is public. One that takes more is not. */
async function excuseRead(stage: Stage, input: AttackInput & MadePair): Promise<Opening | undefined> {
  const { run, shop, subject } = stage
  const { kinds, table, role } = subject
  const { victim, context, target } = input
  if (!target) return undefined
  const where = rowCondition(table, target.values)
  const newcomer = {
    name: UNNAMED,
    caller: new MadeTenant(shop, role, input.intruder.sort.labels, true).caller,
  }
  const identity = context === run.anonymous ? run.roles[0] : subject.identity
  const ways = openWays(kinds, { table, identity }, 'select')
  const isPublic = await sees(run, newcomer, table, where)
  const forVisitors = context === run.anonymous && ways.length > 0 && (await sees(run, context, table, where))
  if (!isPublic && !forVisitors) return undefined
  if (victim.sort.is === 'shared' && (isNobodys(subject, victim) || ways.length === 0)) return HARMLESS
  const always = victim.sort.is === 'lowest'
  if (
    always &&
    (ways.length === 0 ||
      (await hasHiddenParent(stage, { ...input, context: isPublic ? newcomer : context })))
  )
    return undefined

  const { permissive } = kinds.model.guard({ table, identity }, 'select')
  const policy = quote(subject, ways.length > 0 ? ways.map(({ clause }) => clause) : permissive)
  if (!always || ways.every(({ branch }) => rowColumns(branch).length > 0)) {
    const effect = ways.some((way) => testsForSecret(subject, way)) ? 'untested' : 'none'
    return { effect, note: `${policy} lets any user read some rows of others` }
  }
  // A policy for all commands still has its use for writes. One for select alone has lost it.
  const overrides = permissive.some(
    ({ policy, expression }) => policy.command === 'select' && bindingsOf(expression).length > 0,
  )
  const note = `${policy} lets any user read every row${overrides ? ', though another policy limits reads to the owner' : ''}`
  return { effect: overrides ? 'untested' : 'closed', note }
}

/** A write to a table of which no policy asks whose a row is, as where all staff share all rows. */
async function excuseSharing(stage: Stage, attack: Attack, input: AttackInput): Promise<Opening | undefined> {
  const { run, subject } = stage
  const { kinds, table, pointers } = subject
  const anonymous = input.context === run.anonymous
  const identity = anonymous ? run.roles[0] : subject.identity
  const command = attack.needs.find((needed) => needed === 'update') ?? attack.needs[0] ?? 'select'
  const ways = openWays(kinds, { table, identity }, command)
  const binds = kinds.model
    .clauses(table, identity)
    .some(({ expression }) => bindingsOf(expression).length > 0)
  const owned = pointers.some(({ key, person }) => person || !key) || (await hasHiddenParent(stage, input))
  if (ways.length === 0 || (kinds.isOwned(table) && (binds || owned))) return undefined
  const note = `no policy asks whose a row is, and ${anonymous ? 'anyone' : 'any user'} may write to all of them`
  return { effect: anonymous ? 'untested' : 'none', note }
}

/** A policy that takes anybody's row for its contents alone may be a contact form, which only its author can know. */
function excuseForm(subject: Subject): Opening | undefined {
  const { kinds, table, identity } = subject
  const ways = openWays(kinds, { table, identity }, 'insert')
  const forContents = ({ branch }: OpenWay): boolean =>
    rowColumns(branch).length > 0 && !rowColumns(branch).some((name) => kinds.owns(kinds.of(table, name)))
  if (ways.length === 0 || !ways.every(forContents)) return undefined
  return {
    effect: 'untested',
    note: `${quote(
      subject,
      ways.map(({ clause }) => clause),
    )} lets anyone add rows for any tenant`,
  }
}

/** The privilege that lets the intruder make this attempt on anyone's rows, if it has one. */
async function privilegeOf(
  { run, subject }: Stage,
  attack: Attack,
  { intruder, context }: AttackInput,
): Promise<Privilege | undefined> {
  const { kinds, table, trust } = subject
  const { made } = intruder as MadeOwner
  for (const privilege of trust.privileges) {
    const { policy, expression, text } = privilege.clause
    if (table.policies.includes(policy) && !attack.needs.some((command) => covers(policy, command))) continue
    const listed = [...privilege.demands.lookups.keys()].every(
      (read) => !trust.staffTables.has(read) || made.rowsIn(read).length > 0,
    )
    if (listed && qualifies(kinds, made.labels, privilege)) return privilege
    if (rowColumns(expression).length > 0) continue
    // A trigger may have given it the rank, as one that makes the first user an administrator does.
    const asked = await run.sandbox.attempt(async () => {
      await run.sandbox.become(context.caller)
      return await run.sandbox.rows(`select 1 where ${text}`)
    })
    if (
      asked.ok &&
      asked.value.length > 0 &&
      privilege.demands.wishes.some(({ place }) => place.is === 'column')
    )
      return privilege
  }
  return undefined
}

/** For a table with no declared boundary: whether a policy allows this crossing in so many words. */
export async function excuse(
  stage: Stage,
  attack: Attack,
  input: AttackInput,
  gained: boolean,
): Promise<Opening | undefined> {
  const { run, subject } = stage
  const { kinds, table } = subject
  const anonymous = input.context === run.anonymous
  if (!kinds.isOwned(table)) {
    if (attack.name !== 'select')
      return (await excuseSharing(stage, attack, input)) ?? (anonymous ? undefined : HARMLESS)
    if (!anonymous || (input.victim as MadeOwner).sort.is !== 'lowest') return HARMLESS
    return openWays(kinds, { table, identity: run.roles[0] }, 'select').length > 0
      ? { effect: 'closed' }
      : undefined
  }
  const privilege = anonymous ? undefined : await privilegeOf(stage, attack, input)
  if (privilege) {
    const note = `${quote(subject, [privilege.clause])} lets users with a certain rank or flag reach every tenant's rows`
    return { effect: privilege.doubtful ? 'untested' : 'none', note }
  }
  if (attack.name === 'select') return await excuseRead(stage, input as AttackInput & MadePair)
  if (gained) return undefined
  return (
    (await excuseSharing(stage, attack, input)) ??
    (attack.name === 'insert' ? excuseForm(subject) : undefined)
  )
}
